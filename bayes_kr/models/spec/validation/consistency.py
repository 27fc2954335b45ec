"""Refusing flows that do not fit together, and data that are too large for the model."""

import itertools
import warnings

import numpy as np
import sympy

from bayes_kr.core.priors import Prior
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import Declaration, Flow, Observation
from bayes_kr.models.spec.expressions import Expr, evaluate, names_in

# Noise alone can lift a total above the population, as in data simulated from the model itself.
_REFUSED_RATIO = 2.0
_PRIOR_TAIL = 1e-6
_MOST_PRIORS_PROBED = 8


def validate_rates_are_totals(declaration: Declaration, new_flow: Flow) -> None:
    """Refuse a per-capita rate, as in ``flow(I, R, gamma)``, in an infection or a flow after one.

    Other flows, such as a fixed number of vaccinations a day, need not depend on their source.
    Every flow is tested again, because ``new_flow`` may show that its source holds the infected.
    """
    flows = (*declaration.flows, new_flow)
    sources = {flow.source for flow in flows if flow.infection}
    infected = {flow.target for flow in flows if flow.infection}
    while more := {f.target for f in flows if f.source in infected} - infected - sources - {None}:
        infected |= more
    for flow in flows:
        if flow.source is None or flow.lag or not (flow.infection or flow.source in infected):
            continue
        if flow.source not in names_in(declaration.inlined(flow.rate)):
            raise InputError(
                f"The rate of {flow} does not depend on {flow.source}, so it would go on when "
                f"{flow.source} is empty. A rate is the total who move in a day, and is not per "
                f"person. Multiply it by {flow.source}, or write sympy.Min(rate, {flow.source})."
            )


def validate_total(declaration: Declaration, name: str, cases: Cases) -> None:
    """Refuse counts far beyond what the model could report if everyone were infected."""
    most = _most_reported(declaration, declaration.observations[name])
    if most is None:
        return
    totals, places = cases.counts.sum().to_numpy(), [f" in {r}" for r in cases.counts.columns]
    if declaration.travel or declaration.patch_count == 1:
        totals, most, places = totals.sum(keepdims=True), most.sum(keepdims=True), [""]
    for total, limit, place in zip(totals, most, places, strict=True):
        message = (
            f"{name}{place} adds up to {total:,.0f}, but the model can report at most "
            f"{limit:,.0f}, even if everyone is infected, because no one is counted twice. Check "
            "that the population is in people and not thousands, that the counts are new and not "
            "cumulative, and the reported fraction."
        )
        if total > _REFUSED_RATIO * limit:
            raise InputError(message)
        if total > limit + 0.5:
            warnings.warn(message, stacklevel=2)


def _most_reported(declaration: Declaration, observation: Observation) -> np.ndarray | None:
    """A bound on an incidence's expected total in each patch, over the priors, if there is one."""
    times = _most_times_counted(declaration, observation)
    if times is None or observation.size is not None:
        return None
    events = sympy.Add(*(times[name] * size for name, size in declaration.initial.items()))
    bound = declaration.inlined(observation.fraction * events)
    return _largest_value(declaration, bound) if declaration.is_constant(bound) else None


def _most_times_counted(
    declaration: Declaration, observation: Observation
) -> dict[str, int] | None:
    """How often a person in each compartment can still be counted, or None if it has no limit."""
    times = dict.fromkeys(declaration.compartments, 0)
    for _ in range(len(times) + 1):
        before = dict(times)
        for flow in declaration.flows:
            onward = observation.flows.count(flow) + times.get(flow.target or "", 0)
            if flow.source is not None:
                times[flow.source] = max(times[flow.source], onward)
            elif onward:  # births or imports
                return None
        if times == before:
            return times
    return None  # a loop, such as reinfection


def _largest_value(declaration: Declaration, expression: Expr) -> np.ndarray | None:
    """The largest value in each patch, with every prior at its median or far out in a tail."""
    given = {name: declaration.parameters[name].given for name in sorted(names_in(expression))}
    if sum(isinstance(one, Prior) for one in given.values()) > _MOST_PRIORS_PROBED:
        return None
    levels = [_PRIOR_TAIL, 0.5, 1 - _PRIOR_TAIL]
    choices = [one.scipy.ppf(levels) if isinstance(one, Prior) else [one] for one in given.values()]
    corners = list(itertools.product(*choices))
    values = {name: np.array([corner[k] for corner in corners]) for k, name in enumerate(given)}
    values = {name: value[:, None] if value.ndim == 1 else value for name, value in values.items()}
    found = np.broadcast_to(evaluate(expression, values), (len(corners), declaration.patch_count))
    return np.asarray(found.max(axis=0))


def identifiability_cautions(declaration: Declaration) -> list[str]:
    """A caution if a commuter model estimates its ascertainment without a serosurvey."""
    if not declaration.commuting or declaration.commuting.serosurvey:
        return []
    if not isinstance(declaration.parameters["ascertainment"].given, Prior):
        return []
    return [
        "Case counts say almost nothing of the ascertainment unless an epidemic runs short of "
        "people to infect. Its estimate, and the number of infections, rest on the priors and the "
        "method. Give a serosurvey, or fix it from outside evidence."
    ]
