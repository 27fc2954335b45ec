"""How an ABC calibration went: its generations, its stability and its regression adjustment."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Section, Table, Tone, flagged
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.formatting import number, span
from bayes_kr.reporting.plots import plotting
from bayes_kr.results.diagnostics import GAP_NARROWING, GAP_SHIFT, MOST_NARROWING, MOST_SHIFT
from bayes_kr.results.tables import QUANTILES
from bayes_kr.text import counted

_MOST_PANELS = 9
_MOST_ROWS = 24
_MOST_SUMMARIES = 8
# This is the contraction of a posterior that keeps 80% of the prior's standard deviation.
_LEAST_CONTRACTION = 1 - 0.8**2


def sections(fit: FitView) -> list[Section]:
    run = fit.record.get("abc")
    return [_generations(run), _stability(run), _adjustment(run), _summaries(run)] if run else []


def _generations(run: dict[str, Any]) -> Section:
    generations = run["generations"]
    last, colour = generations[-1], plotting.colour(0)
    panels = []
    for key, title, note, is_log in (
        ("threshold", "Threshold", "rescaled each time", False),
        ("acceptance", "Acceptance", "share of the generation's runs", False),
        ("prior_acceptance", "Prior acceptance", "log scale", True),
    ):
        axes = _by_generation(len(generations))
        values = plotting.on_scale([one[key] for one in generations], is_log)
        axes.plot(range(1, len(values) + 1), values, "o-", ms=3.5, color=colour)
        plotting.label_as_powers(axes.yaxis, is_log)
        if not is_log:
            axes.set_ylim(0, 1.1 * max(values) or 1)
        panels.append(plotting.panel(axes, title, "third", note))
    rows = [
        [
            str(position),
            f"{one['simulations']:,}",
            f"{one['stopped_early'] + one['failed']:,}",
            number(one["threshold"]),
            f"{one['acceptance']:.1%}",
            f"{one['ess']:,.0f}",
        ]
        for position, one in enumerate(generations, 1)
    ][-_MOST_ROWS:]
    columns = ["Generation", "Simulations", "Stopped or failed", "Threshold", "Acceptance", "ESS"]
    findings = [
        f"{counted(run['simulations'], 'simulation')} in "
        f"{counted(len(generations), 'generation')} left {last['particles']:,} "
        f"particles, worth {run['ess']:,.0f} independent draws. About 1 in "
        f"{1 / last['prior_acceptance']:,.0f} runs from the prior would come as near the data."
    ]
    endings = {"stopped_early": "stopped early as hopeless", "failed": "left unfinished"}
    for key, ending in endings.items():
        if count := sum(one[key] for one in generations):
            findings.append(f"Runs {ending}: {count:,}.")
    return Section(
        "generations",
        "Generations of ABC",
        "Each generation keeps the runs whose summaries lie nearest the data's, and looks around "
        "them for more. Distances are rescaled each time, so the threshold itself need not fall; "
        "the share of the prior's runs that would be accepted does.",
        findings,
        panels=panels,
        tables=[Table(columns, rows)],
        footnote=formatting.left_out(len(rows), len(generations), "generations", "see run.json"),
    )


def _by_generation(count: int) -> Axes:
    axes = plotting.new_axes()
    ticks = range(count, 0, -(count // 6 + 1))
    axes.set(xlabel="Generation", xticks=ticks, xlim=(0.5, count + 0.5))
    axes.grid(axis="y")
    return axes


def _stability(run: dict[str, Any]) -> Section:
    labels, colour = list(run["estimates"]["plain"]), plotting.colour(0)
    rows = [
        [
            Cell(label),
            _contraction(run["contraction"][label]),
            *_change(run["stability"][label], MOST_SHIFT, MOST_NARROWING, "bad"),
        ]
        for label in list(run["stability"])[:_MOST_ROWS]
    ]
    uncontracted = [k for k, value in run["contraction"].items() if value < _LEAST_CONTRACTION]
    finding = (
        f"The fit leaves {formatting.listed(uncontracted)} with over 80% of the prior's spread."
        if uncontracted
        else "Every parameter's spread is under 80% of its prior's."
    )
    panels = [_path_panel(run["generations"], label) for label in labels[:_MOST_PANELS]]
    return Section(
        "stability",
        "Stability and contraction",
        "Once the threshold is small enough, lowering it changes nothing, and the bands run level. "
        "The table compares the last two thresholds. Contraction is the share of the prior's "
        "variance that the fit removed.",
        [finding],
        [Key("line", colour, "Median"), Key("pale-band", colour, "95% interval")],
        panels,
        [Table(["Parameter", "Contraction", "Shift, in sd", "Narrowing"], rows)],
        formatting.left_out(len(panels), len(labels), "parameters", "see run.json"),
        alert=finding if uncontracted else "",
    )


def _contraction(value: float) -> Cell:
    text = "over 99.9%" if value > 0.999 else f"{value:.1%}"
    return flagged(text, value < _LEAST_CONTRACTION, "caution")


def _change(change: dict[str, float], shift: float, narrowing: float, tone: Tone) -> list[Cell]:
    return [
        flagged(f"{change['shift']:+z.2f}", abs(change["shift"]) > shift, tone),
        flagged(f"{change['narrowing']:z.0%}", change["narrowing"] > narrowing, tone),
    ]


def _path_panel(generations: list[dict[str, Any]], label: str) -> Panel:
    path = np.array([[one["estimates"][label][end] for one in generations] for end in QUANTILES])
    is_log = plotting.suits_log_axis(path)
    low, median, high = plotting.on_scale(path, is_log)
    axes, colour, steps = _by_generation(len(median)), plotting.colour(0), range(1, len(median) + 1)
    plotting.band(axes, steps, low, high, colour)
    axes.plot(steps, median, "o-", ms=3.5, color=colour)
    plotting.label_as_powers(axes.yaxis, is_log)
    return plotting.panel(axes, label, "third", "log scale" if is_log else "")


def _adjustment(run: dict[str, Any]) -> Section:
    explanation = (
        "A regression on the summaries estimates what a threshold of zero would give. If the two "
        "agree, the threshold is small enough. A narrowing means that plain ABC is too cautious; a "
        "large shift can mean that the model is wrong."
    )
    plain, findings, tables, footnote = run["estimates"]["plain"], [], [], ""
    if adjusted := run["estimates"].get("adjusted"):
        rows = []
        for label in list(plain)[:_MOST_ROWS]:
            both = [Cell(number(one[label]["q50"]), _span(one[label])) for one in (plain, adjusted)]
            change = _change(run["adjustment"][label], GAP_SHIFT, GAP_NARROWING, "caution")
            rows.append([Cell(label), *both, *change])
        tables = [Table(["Parameter", "Plain", "Adjusted", "Shift, in sd", "Narrowing"], rows)]
        footnote = formatting.left_out(len(rows), len(plain), "parameters", "see run.json")
    else:
        findings.append(
            "The adjustment is withheld, because it left the prior's range or landed far from the "
            "accepted draws."
        )
    findings.append(f"The estimates elsewhere on this page are the {run['posterior']} ones.")
    title = "Regression adjustment"
    return Section("adjustment", title, explanation, findings, tables=tables, footnote=footnote)


def _span(quantiles: dict[str, float]) -> str:
    return span(quantiles["q2.5"], quantiles["q97.5"])


def _summaries(run: dict[str, Any]) -> Section:
    checked = run["summaries"]
    outside = [
        k for k, one in checked.items() if not one["q2.5"] <= one["observed"] <= one["q97.5"]
    ]
    worst = sorted(outside, key=lambda label: checked[label]["tail"])[:_MOST_SUMMARIES]
    rows = [[k, number(checked[k]["observed"]), _span(checked[k])] for k in worst]
    return Section(
        "summaries",
        "Predictive check of the summaries",
        "ABC sees the data only through their summaries. About 95% of them should lie in the "
        "central 95% of fresh simulations from the fit.",
        [f"{len(checked) - len(outside):,} of {len(checked):,} do."],
        tables=[Table(["Summary outside", "Data", "95% of simulations"], rows)] if rows else [],
        footnote=formatting.left_out(len(worst), len(outside), "summaries outside", "see run.json"),
    )
