"""Chae et al. (2023): Korea's three levels of distancing, in a model of all its residents.

The paper sets transmission by hand. Here ABC calibrates the model to the wave of November 2020 at
full size, and to that of January 2022 on a reduced population; every draw then tries the policies.
The waves are in individual_waves.py, their other runs in individual_scenarios.py, and the tables
and maps in individual_exhibits.py.
"""

import runpy
import shutil
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import loky
import numpy as np
import xarray as xr

import bayes_kr as kr

PAPER = tomllib.loads((Path(__file__).parents[1] / "data/published/individual.toml").read_text())
WAVES, RUNS, SHOW = (
    SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name(f"individual_{part}.py"))))
    for part in ("waves", "scenarios", "exhibits")
)
NOVEMBER, JANUARY = (
    PAPER[wave] | {"values": PAPER[wave]["values"] | PAPER["program"]}
    for wave in ("november", "january")
)
PHASES = list(RUNS.PHASES)
OURS, THEIRS = "Calibrated", "The paper's set-up"
NONE, ALL = "No policy", "Levels 1 to 3"
AT_PAPERS, NO_TELEWORK = "At the paper's gathering scale", "Without telework"
AS_WRITTEN = ", shedding as in the text"
SPREADS = (0.0, 0.5, 1.0, 2.0)
NOVEMBER_SWEEP = {"transmission": np.arange(70, 101, 5) / 100, "infectiousness_sd": SPREADS}
JANUARY_SWEEP = {"transmission": np.arange(80, 131, 5) / 100, "infectiousness_sd": SPREADS}
OUTCOMES = {
    "millions_infected_without": "millions infected without the levels",
    "reduction_percent": "infections averted by the levels, %",
    "peak_day_without": "day of the peak without the levels",
    "peak_day_with": "day of the peak with the levels",
}


@dataclass(frozen=True)
class Effort:
    national_scale: float
    reduced_scale: float
    november_fit: dict[str, int]
    january_fit: dict[str, int]
    draws: int  # for scenarios
    repeats: int  # of a point in a sweep, and of a draw that is checked at full size
    checked: int  # draws of January 2022 that are run on the national population


FULL = Effort(
    national_scale=1.0,
    reduced_scale=0.005,
    november_fit={"simulations": 18_000, "ess": 400, "predictions": 200},
    january_fit={"simulations": 7200, "ess": 200, "predictions": 100},
    draws=100,
    repeats=8,
    checked=2,
)
SMALL_FIT = {"simulations": 200, "ess": 20, "predictions": 20}
QUICK = Effort(0.02, 0.001, SMALL_FIT, SMALL_FIT, draws=10, repeats=2, checked=1)


@dataclass(frozen=True)
class Part:
    """A wave's fit, its draws under each scenario, and the paper's set-up at one point and many."""

    wave: Any
    fit: xr.DataTree
    ours: xr.Dataset
    theirs: xr.Dataset
    sweep: xr.Dataset

    @property
    def confirmed(self) -> Any:
        return self.wave.by_province.loc[self.wave.dates].sum(axis=1)


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    """An interrupted study goes on from its ``unfinished`` folder; delete that to start afresh."""
    effort, parts = QUICK if quick else FULL, folder / f"unfinished-{'quick-' * quick}{seed}"
    side = folder / "january_2022"
    # The side run is saved first, so an interrupted study may have left its own.
    for place in [folder] if parts.exists() else [folder, side]:
        kr.check_folder(place, overwrite=overwrite)
    shop = RUNS.Workshop(parts, workers or loky.cpu_count())
    first = november(shop, effort, seed)
    second, check = january(shop, effort, seed, first.fit)

    label = "Smoke run: small populations, and too few draws to quote." if quick else ""
    later = list(january_findings(second, check))
    kr.save(
        second.fit,
        side,
        overwrite=True,
        title="The wave of January 2022, with and without distancing",
        label=label,
        findings=later,
        exhibits=[*january_exhibits(second), check],
    )
    places = SHOW.places(first.ours.sel(scenario=ALL), first.wave.population, PHASES)
    SHOW.draw_places(places, folder, label)
    kr.save(
        first.fit,
        folder,
        overwrite=overwrite,
        title="Distancing in Korea, in a model of all its residents",
        label=label,
        findings=[*november_findings(first), *later],
        claims=list(claims(first, second)),
        exhibits=[*november_exhibits(first), *SHOW.place_exhibits(places)],
    )
    shutil.rmtree(parts)
    return kr.load(folder)


def calibrated(shop: Any, name: str, wave: Any, priors: Any, seed: int, budget: Any) -> xr.DataTree:
    def compute() -> xr.DataTree:
        return kr.fit(
            wave.simulator(priors, f"individual ({wave.start:%B %Y})"),
            wave.observed(),
            method="abc",
            seed=seed,
            workers=shop.workers,
            checkpoint=shop.folder / f"{name}.npz",
            **budget,
        )

    return shop.kept(name, compute)


def seeds(seed: int, count: int) -> list[int]:
    return np.random.default_rng(seed).integers(2**62, size=count).tolist()


def november(shop: Any, effort: Effort, seed: int) -> Part:
    korea, levels = kr.individual.korea(effort.national_scale), NOVEMBER["levels"]
    wave = WAVES.Wave.of(korea, NOVEMBER["start"], NOVEMBER["days"], levels)
    fit = calibrated(shop, "november_fit", wave, WAVES.NOVEMBER_PRIORS, seed, effort.november_fit)
    names = (NONE, "Level 1", "Levels 1 and 2", ALL)
    scenarios: Any = {name: (levels[:count], {}) for count, name in enumerate(names)}
    draws, actual = RUNS.accepted(fit, effort.draws), {ALL: scenarios[ALL]}
    many, few = seeds(seed, effort.draws), seeds(seed, effort.repeats)
    return Part(
        wave,
        fit,
        RUNS.posterior_runs(shop, "november_policies", wave, draws, scenarios, levels),
        RUNS.published_runs(shop, "november_published", wave, NOVEMBER, actual, many),
        RUNS.published_runs(shop, "november_sweep", wave, NOVEMBER, actual, few, NOVEMBER_SWEEP),
    )


def january(shop: Any, effort: Effort, seed: int, earlier: xr.DataTree) -> tuple[Part, kr.Exhibit]:
    """No gathering limit was in force, so its effect comes from the ``earlier`` wave's fit."""
    reduced, levels = kr.individual.korea(effort.reduced_scale), JANUARY["levels"]
    wave = WAVES.Wave.of(reduced, JANUARY["start"], JANUARY["days"], ())
    national = replace(wave, population=kr.individual.korea(effort.national_scale))
    fit = calibrated(shop, "january_fit", wave, WAVES.JANUARY_PRIORS, seed, effort.january_fit)
    pairs = zip(*(RUNS.accepted(one, effort.draws) for one in (fit, earlier)), strict=True)
    draws = [(before | values, own) for (values, own), (before, _) in pairs]
    both: Any = {NONE: ((), {}), ALL: (levels, {})}
    shared = both | {NO_TELEWORK: (levels, {"telework": False})}
    ours = shared | {AT_PAPERS: (levels, {"gathering_scale": JANUARY["values"]["gathering_scale"]})}
    theirs = shared | {k + AS_WRITTEN: (v[0], {"shedding_delay": 0}) for k, v in both.items()}
    few = seeds(seed, effort.repeats)
    part = Part(
        wave,
        fit,
        RUNS.posterior_runs(shop, "january_policies", wave, draws, ours, levels),
        RUNS.published_runs(shop, "january_published", national, JANUARY, theirs, few[:1]),
        RUNS.published_runs(shop, "january_sweep", wave, JANUARY, both, few[:3], JANUARY_SWEEP),
    )
    checked = draws[: effort.checked]
    repeated = [(values, own) for values, _ in checked for own in few]
    full, small = (
        RUNS.counterfactual(RUNS.posterior_runs(shop, name, where, chosen, both), NONE, ALL)
        for name, where, chosen in (
            ("january_full_size", national, checked),
            ("january_repeats", wave, repeated),
        )
    )
    by_repeat = small.drop_vars("draw").coarsen(draw=len(few)).construct(draw=("draw", "repeat"))
    return part, SHOW.size_check(full, by_repeat)


def claims(first: Part, second: Part) -> Iterator[kr.Claim]:
    """A transmission set by hand is replicated by the one that gives the confirmed total."""
    for title, part, paper, actual in (
        ("November 2020", first, NOVEMBER, ALL),
        ("January 2022", second, JANUARY, NONE),
    ):
        spread, posterior = paper["values"]["infectiousness_sd"], part.fit["posterior"]
        line = part.sweep.sel(scenario=actual, infectiousness_sd=spread)
        matched = {"transmission": RUNS.matching_transmission(line, part.confirmed.sum())}
        for name in (name for name in paper["values"] if name in posterior):
            draws = posterior[name], part.fit["prior"][name]
            yield kr.Claim(f"{title}: {name}", paper["values"][name], *draws, matched.get(name))
    ours, theirs = (RUNS.counterfactual(runs, NONE, ALL) for runs in (second.ours, second.theirs))
    for name, value in PAPER["counterfactual"].items():
        replicated = float(theirs[name].mean())
        yield kr.Claim(f"January 2022: {OUTCOMES[name]}", value, ours[name], replicated=replicated)


def shared_exhibits(
    part: Part, panels: dict[str, xr.Dataset], is_log: bool
) -> Iterator[kr.Exhibit]:
    yield SHOW.calibration(part.fit)
    yield SHOW.misfit(part.fit, part.wave.observed())
    yield SHOW.curves(panels, part.confirmed, is_log)


def counterfactuals(part: Part) -> dict[str, xr.Dataset]:
    return {
        label: RUNS.counterfactual(runs, without, with_)
        for label, runs, without, with_ in (
            (OURS, part.ours, NONE, ALL),
            (f"{OURS}, {AT_PAPERS.lower()}", part.ours, NONE, AT_PAPERS),
            (f"{OURS}, {NO_TELEWORK.lower()}", part.ours, NONE, NO_TELEWORK),
            (THEIRS, part.theirs, NONE, ALL),
            (f"{THEIRS}, {NO_TELEWORK.lower()}", part.theirs, NONE, NO_TELEWORK),
            (THEIRS + AS_WRITTEN, part.theirs, NONE + AS_WRITTEN, ALL + AS_WRITTEN),
        )
    }


def november_exhibits(part: Part) -> Iterator[kr.Exhibit]:
    yield from shared_exhibits(part, {OURS: part.ours, THEIRS: part.theirs}, is_log=True)
    yield SHOW.averted(RUNS.total(part.ours))
    actual = {OURS: part.ours.sel(scenario=ALL), THEIRS: part.theirs.sel(scenario=ALL)}
    yield from SHOW.transmission(actual, PHASES)
    yield SHOW.sweeps({"Infections": RUNS.total(part.sweep.sel(scenario=ALL))}, is_log=True)


def january_exhibits(part: Part) -> Iterator[kr.Exhibit]:
    drawn = {"scenario": [NONE, ALL, NO_TELEWORK]}
    panels = {OURS: part.ours.sel(drawn), THEIRS: part.theirs.sel(drawn)}
    yield from shared_exhibits(part, panels, is_log=False)
    yield SHOW.counterfactuals(counterfactuals(part), OUTCOMES, PAPER["counterfactual"])
    yield from SHOW.transmission({k: part.ours.sel(scenario=k) for k in (NONE, ALL)}, PHASES)
    swept = RUNS.counterfactual(part.sweep, NONE, ALL)
    yield SHOW.sweeps({text.capitalize(): swept[k] for k, text in OUTCOMES.items()}, is_log=False)


def estimate(draws: Any, form: str = ".2f") -> str:
    low, middle, high = np.quantile(draws, list(SHOW.QUANTILES.values()))
    return f"{middle:{form}}" + f" ({low:{form}} to {high:{form}})" * (np.size(draws) > 1)


def fit_findings(title: str, part: Part) -> Iterator[str]:
    posterior, run = part.fit["posterior"].to_dataset(), kr.run_record(part.fit)["abc"]
    listed = "; ".join(
        f"{name} {estimate(draws)}, keeping {1 - run['contraction'][name]:.0%} of its prior "
        "variance"
        for name, draws in posterior.items()
    )
    yield f"{title}, as medians and 95% intervals: {listed}."
    inside = SHOW.misfit(part.fit, part.wave.observed()).table.groupby("feature")["inside"]
    counts = "; ".join(
        f"{feature.removesuffix(', %').lower()}, {own.sum()} of {len(own)}"
        for feature, own in inside
    )
    yield (
        f"The data lie inside that fit's 95% predictive intervals this often: {counts}. Where the "
        "model misses, its intervals do not have their stated coverage."
    )


def november_findings(part: Part) -> Iterator[str]:
    yield from fit_findings("November 2020", part)
    totals = RUNS.total(part.ours)
    without, actual = totals.sel(scenario=NONE), totals.sel(scenario=ALL)
    yield (
        f"There were {estimate(actual, ',.0f')} infections in {part.wave.days} days. The three "
        f"levels averted {estimate(1 - actual / without.clip(1), '.0%')} of those without them. "
        f"The paper's set-up gives {estimate(RUNS.total(part.theirs), ',.0f')} infections, "
        f"against {part.confirmed.sum():,.0f} cases confirmed in the provinces."
    )


def january_findings(part: Part, check: kr.Exhibit) -> Iterator[str]:
    yield from fit_findings("January 2022", part)
    for words, found in counterfactuals(part).items():
        yield (
            f"{words}: the levels avert {estimate(found['reduction_percent'] / 100, '.1%')} "
            f"of the infections of 2022, and move their peak from day "
            f"{estimate(found['peak_day_without'], '.0f')} to day "
            f"{estimate(found['peak_day_with'], '.0f')}."
        )
    gaps = (check.table["full_size"] - check.table["reduced"]).abs().groupby(check.table["outcome"])
    largest = gaps.max()
    yield (
        f"The fit of 2022 is on {len(part.wave.population):,} people. For draws that were also "
        "run on the national population, the share averted differs by up to "
        f"{largest['reduction_percent']:.1f} points, and the peak without the levels by up to "
        f"{largest['peak_day_without']:.1f} days."
    )


if __name__ == "__main__":
    run(Path("runs/individual"))
