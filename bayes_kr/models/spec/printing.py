"""A declaration in words and equations, for the terminal and the report.

Do not change this text. A saved SBC checkpoint holds a hash of it, and would refuse to resume.
"""

from typing import Any

import numpy as np
from sympy.printing.str import StrPrinter

from bayes_kr.core.priors import Prior
from bayes_kr.models.spec.declaration import Declaration, Flow, Observation, Parameter, RandomWalk
from bayes_kr.models.spec.delays import Delay


class _Printer(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.8g}"


_text = _Printer().doprint


def describe(declaration: Declaration) -> str:
    sections = {
        "patches": [", ".join(declaration.patches)] if declaration.patches else [],
        "flows": [
            *(_flow(flow) for flow in declaration.flows if declaration.compartments),
            *(f"travel of {', '.join(t.compartments)}: {t.matrix}" for t in declaration.travel),
        ],
        "renewal equation": _renewal(declaration),
        "commuting": _commuting(declaration),
        "process": [declaration.process] if declaration.process else [],
        "initial state" + (f" on {declaration.start}" if declaration.start else ""): [
            f"{name} = {_text(size)}" for name, size in declaration.initial.items()
        ],
        "parameters": [
            *(f"{name} {_parameter(p)}" for name, p in declaration.parameters.items()),
            *(f"{name}: {_walk(walk)}" for name, walk in declaration.walks.items()),
            *(f"{name}: supplied series" for name in declaration.covariates),
            *(f"{name} = {_text(value)}" for name, value in declaration.derived.items()),
        ],
        "observed": [f"{name}: {_observation(o)}" for name, o in declaration.observations.items()],
    }
    lines = [f"Model {declaration.name}"]
    for title, entries in sections.items():
        lines += [f"  {title}", *(f"    {entry}" for entry in entries)] if entries else []
    return "\n".join(lines)


def _flow(flow: Flow) -> str:
    text = f"{flow}: {_text(flow.rate)}" + ("  (infection)" if flow.infection else "")
    return f"{text}  (as {flow.lag} days before)" if flow.lag else text


def _walk(walk: RandomWalk) -> str:
    step = f"a step every {walk.days_per_step(1)} days" + (
        "" if walk.every else " (14 in weekly data)"
    )
    reversion = f", each also {walk.reversion:.0%} of the way back to 0" if walk.reversion else ""
    return f"random walk of its logarithm from {_text(walk.initial)}, {step}{reversion}"


def _renewal(declaration: Declaration) -> list[str]:
    if not (renewal := declaration.renewal):
        return []
    imported = f" and {_text(renewal.imported)}" if renewal.imported != 0 else ""
    force = f"earlier local cases{imported}, weighted by the generation interval"
    law = f"Rt = local cases / {force}"
    if renewal.seed is not None:
        law = f"infections = {_text(declaration.flows[0].rate)} * {force}"
    return [law, f"generation interval from lag 0: {_delay(renewal.generation_interval)}"]


def _commuting(declaration: Declaration) -> list[str]:
    if not (commuting := declaration.commuting):
        return []
    lines = [
        f"{commuting.journeys[:, 2].sum():,.0f} people on {len(commuting.journeys)} routes, times "
        "mobility, mix where they work for a third of the day and at home for the rest"
    ]
    if survey := commuting.serosurvey:
        lines.append(
            f"serosurvey: {survey.positive} of {survey.tested} from {survey.start} to {survey.end}"
        )
    return lines


def _parameter(parameter: Parameter) -> str:
    if isinstance(parameter.given, Prior):
        return f"~ {parameter.given.label}{', in each patch' if parameter.axes else ''}"
    listed = np.array2string(parameter.given, formatter={"all": "{:.8g}".format}, separator=", ")
    return "= " + " ".join(listed.split())


def _observation(observation: Observation) -> str:
    flows = " + ".join(f"({flow})" for flow in observation.flows)
    parts = [f"incidence of {flows}" if flows else f"size of {_text(observation.size)}"]
    if observation.fraction != 1:
        parts.append(f"times {_text(observation.fraction)}")
    for title, delay in (("delay", observation.delay), ("truncation", observation.truncation)):
        parts += [f"{title} {_delay(delay)}"] if delay else []
    if observation.observed_delays:
        parts.append(f"{len(observation.observed_delays)} observed delays")
    parts += ["weekday effect in daily data"] if observation.weekday else []
    return ", ".join([*parts, f"{observation.noise} noise"])


def _delay(delay: Delay) -> str:
    if delay.family:
        return f"{delay.family}({', '.join(delay.arguments.values())})"
    return f"[{', '.join(f'{p:.3g}' for p in delay.probabilities)}]"
