"""The opening of a report: what the fit found, in plain sentences."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.fit_view import FitView, pooled
from bayes_kr.reporting.formatting import day, interval, number, probability, ratio, span

_MOST_NAMED = 3
_LIKELY = 0.9
_LONG_BEFORE_FIRST_CASE = np.timedelta64(14, "D")


@dataclass(frozen=True)
class Finding:
    """A sentence and, for the chief findings, the figure in it to display in large type."""

    sentence: str
    name: str = ""
    figure: str = ""
    detail: str = ""


def headline(result: xr.DataTree) -> list[str]:
    """The opening finding: a study's own paragraphs, or else R0, the latest Rt and the peak."""
    return [finding.sentence for finding in findings(FitView(result))]


def findings(fit: FitView) -> list[Finding]:
    written = [Finding(text) for text in fit.record.get("presentation", {}).get("findings", [])]
    if len(fit.modes) == 1:
        return written or _computed(fit)
    warning = Finding(
        f"The chains are in {len(fit.modes)} separate modes, each a different account of the data. "
        "Each is reported on its own; its number of chains does not say how probable it is."
    )
    by_mode = (mode.about(" ".join(f.sentence for f in _computed(mode))) for mode in fit.modes)
    return [warning, *(written or map(Finding, by_mode))]


def _computed(fit: FitView) -> list[Finding]:
    if not (fit.varying or fit.is_point_fit):
        return [Finding("The sampler never moved, so these draws estimate nothing.")]
    paths = fit.group("trajectories")
    found = [_basic_number(fit)] if "R0" in fit.draws else []
    if "rt" in paths:
        found += _latest_rt(fit)
    if "infections" in paths and np.isfinite(fit.path("infections")).all():
        found.append(_peak(fit, fit.path("infections")))
    return found or [_parameter(fit, k, k) for k in fit.selected(fit.plotted, _MOST_NAMED)]


def _parameter(
    fit: FitView, label: str, subject: str, write: Callable[[float | None], str] = number
) -> Finding:
    middle, low, high = fit.estimate(label)
    detail = f"{fit.interval_name} {span(low, high, write=write)}"
    detail = "fixed by the model" if low == high else detail
    return Finding(f"{subject} is {write(middle)} ({detail}).", label, write(middle), detail)


def _undefined(fit: FitView, name: str) -> Finding:
    advice = (
        "the simulator gives it a value in every run"
        if fit.is_of_simulator
        else "the model lets people leave every infected compartment"
        if "R0" in fit.draws
        else "the series is longer than the generation interval"
    )
    return Finding(
        f"{name} is not reported, because it is undefined in some or all draws. Check that "
        f"{advice}."
    )


def _basic_number(fit: FitView) -> Finding:
    posterior = fit.group("posterior")
    if not np.isfinite(fit.draws["R0"]).all():
        return _undefined(fit, "R0")
    together = " of all regions together" if "R0_local" in posterior else ""
    subject = f"basic reproduction number R0{together}"
    if fit.time_varying and not fit.is_of_simulator:
        found = _parameter(fit, "R0", f"At the model's starting rates, the {subject}", ratio)
        sentence = found.sentence + _before_any_case(fit)
        found = replace(found, name="R0 at the start", sentence=sentence)
    else:
        found = _parameter(fit, "R0", f"The {subject}", ratio)
    if "R0_local" not in posterior or posterior.sizes["region"] > _MOST_NAMED:
        return found
    parts = []
    for region in posterior["region"].values:
        middle, low, high = fit.estimate(f"R0_local[{region}]")
        parts.append(f"{ratio(middle)} ({span(low, high, write=ratio)}) in {region}")
    alone = f"In each region alone, it is {formatting.listed(parts)}."
    return replace(found, sentence=f"{found.sentence} {alone}")


def _before_any_case(fit: FitView) -> str:
    calendar = fit.group("constant_data")
    dates = calendar["date"].values
    seen = np.any([(calendar[name] > 0).any("region") for name in fit.record["data"]], axis=0)
    if (first := dates[seen.argmax()]) - dates[0] < _LONG_BEFORE_FIRST_CASE:
        return ""
    return (
        f" That is long before the first case, on {day(first)}, so it says little; begin there "
        "with --start."
    )


def _latest_rt(fit: FitView) -> list[Finding]:
    last = fit.path("rt").isel(date=-1)
    when, regions = day(last["date"].values), [str(name) for name in last["region"].values]
    by_region = pooled(last)
    has_overall = "rt_overall" in fit.group("trajectories")
    if len(regions) > 1 and not has_overall:
        if not np.isfinite(by_region).all():
            return []
        ending = ", with 95% intervals." if len(regions) <= _MOST_NAMED else "."
        return [Finding(f"{_rt_by_region(by_region, regions)} This is Rt on {when}{ending}")]
    whole = pooled(fit.path("rt_overall"))[:, -1] if has_overall else by_region[:, 0]
    if not np.isfinite(whole).all():
        return [_undefined(fit, f"Rt on {when}")]
    above = float(np.mean(whole > 1))
    trend = "growing" if above >= _LIKELY else "shrinking" if above <= 1 - _LIKELY else ""
    subject = "Rt of all regions together" if len(regions) > 1 else "Rt"
    middle = ratio(np.median(whole))
    if fit.is_one_curve:
        detail = "fitted value, with no interval"
        sentence = (
            f"On {when} the fitted {subject} was {middle}, so the fitted epidemic was {trend}."
        )
    else:
        detail = f"95% interval {interval(whole, ratio)}"
        meaning = f"the epidemic was probably {trend}" if trend else "its direction is uncertain"
        sentence = (
            f"On {when}, {subject} was {middle} ({detail}). The probability that it exceeded 1 "
            f"is {probability(above)}, so {meaning}."
        )
    if fit.first_incomplete is not None:
        sentence += f" Reports from {day(fit.first_incomplete)} on are still incomplete."
    found = [Finding(sentence, f"Rt on {when}", middle, detail)]
    return [*found, Finding(_rt_by_region(by_region, regions))] if len(regions) > 1 else found


def _rt_by_region(draws: np.ndarray, regions: list[str]) -> str:
    medians = np.median(draws, axis=0)
    if len(regions) > _MOST_NAMED:
        above = [regions[k] for k in np.argsort(-medians) if medians[k] > 1]
        which = f": {formatting.listed(above)}" if above else ""
        return (
            f"Taken alone, {len(above)} of {len(regions)} regions had an estimate above 1{which}."
        )
    parts = []
    for region, median, own in zip(regions, medians, draws.T, strict=True):
        spread = f" ({interval(own, ratio)})" if len(own) > 1 else ""
        parts.append(f"{ratio(median)}{spread} in {region}")
    return f"In each region alone, Rt was {formatting.listed(parts)}."


def _peak(fit: FitView, infections: xr.DataArray) -> Finding:
    daily, dates = pooled(infections.sum("region")), infections["date"].values
    peaks, heights, last = daily.argmax(axis=1), daily.max(axis=1), len(dates) - 1
    early, middle, late = np.quantile(peaks, [0.025, 0.5, 0.975], method="nearest")
    has_regions = infections.sizes["region"] > 1
    name, when, at_end = "Peak of infections", day(dates[middle]), float(np.mean(peaks == last))
    subject = "New infections in all regions together" if has_regions else "New infections"
    if middle == last:
        heights = daily[:, last]
    size = f"about {number(np.median(heights))} a day"
    spread = "" if fit.is_one_curve else f" ({interval(heights)})"
    if at_end >= _LIKELY:
        hedge = "" if fit.is_one_curve else "probably "
        sentence = f"{subject} had {hedge}not peaked by {when}, at {size}{spread}."
        return Finding(sentence, name, "Not yet", f"{size} on {when}")
    if at_end > 1 - _LIKELY:
        sentence = (
            "It is too early to say whether new infections have peaked: the probability that they "
            f"were at their highest yet on {day(dates[last])} is {probability(at_end)}."
        )
        return Finding(
            sentence, name, "Uncertain", f"chance not yet reached: {probability(at_end)}"
        )
    timing = f" (95% interval {formatting.days(dates[early], dates[late])})" if early < late else ""
    if late == 0:
        sentence = f"{subject} were highest on the first day, {when}, at {size}{spread}."
        return Finding(sentence, name, "At the start", f"on or before {when}")
    sentence = f"{subject} peaked on {when}{timing}, at {size}{spread}."
    if not (fit.has_reporting_delay or fit.is_of_simulator):
        sentence += " With a reporting delay (--delay), that date would be earlier."
    return Finding(sentence, name, when, size)
