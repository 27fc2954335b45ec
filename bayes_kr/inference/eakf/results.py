"""The runs of a filter as ArviZ groups, with a verdict."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import Labelled, Values, labelled_dataset
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.timeline import DataSeries
from bayes_kr.filters.diagnostics import LARGEST_ERROR, LONGEST_MISS, Divergence, judged
from bayes_kr.inference.eakf import cautions
from bayes_kr.inference.eakf.ensemble import Ensemble, by_series
from bayes_kr.inference.eakf.resuming import STATE, Checkpoint, settings_of, state_group
from bayes_kr.inference.eakf.running import STATISTICS, Run, settled_row
from bayes_kr.results import groups as outcome
from bayes_kr.results.diagnostics import Check
from bayes_kr.results.fit_result import FitResult, Traits

MOST_REPAIRED = 0.05


def result_of(
    members: Ensemble, runs: list[Run], earlier: Checkpoint | None, rng: np.random.Generator
) -> FitResult:
    """Each run is a chain, and each member a draw. ``members`` is any one of the ensembles."""
    bound, timeline = members.bound, members.bound.timeline
    kept = outcome.sample_dims(len(runs), len(runs[0].simulated))
    final = {k: np.concatenate([run.parameters[k] for run in runs]) for k in runs[0].parameters}
    groups = {
        "posterior": _parameters(members, final, len(runs)),
        "filtered": _paths(bound, [run.filtered for run in runs], kept),
        "trajectories": _paths(bound, [run.smoothed for run in runs], kept),
        "predictions": _forecasts(bound, runs, kept),
        "filter_stats": _statistics(bound, runs),
    }
    if earlier:
        _restore_the_past(groups, earlier, members)
    prior = outcome.parameter_group(
        bound,
        bound.prior_draws(outcome.PRIOR_DRAWS, rng),
        outcome.sample_dims(1, outcome.PRIOR_DRAWS),
    )
    predicted = {one.name: _own_periods(groups["predictions"], one) for one in bound.series}
    groups |= {
        "prior": prior[list(groups["posterior"])],
        "posterior_predictive": outcome.observed_group(
            bound, outcome.observed_cells(bound, predicted), kept
        ),
        STATE: state_group([run.memory for run in runs], settled_row(members)),
        **outcome.data_groups(
            bound, members.completed(final, len(runs) * members.settings.members)
        ),
    }
    divergence, where = _worst_divergence(bound, groups["filter_stats"])
    repaired, adjusted = np.sum([run.repairs for run in runs], axis=0)
    details = {
        "process": "stochastic" if bound.is_stochastic else "deterministic",
        "filter": {
            "settings": settings_of(members),
            "fixed": {name: float(value.flat[0]) for name, value in members.held.items()},
            "log_score": _log_score(bound, groups["filter_stats"]),
            "repairs": int(repaired),
            "share_repaired": float(repaired / max(adjusted, 1)),
            "state_date": f"{timeline.dates[settled_row(members)]:%Y-%m-%d}",
            **asdict(divergence),
            "longest_miss_of": where,
        },
        **outcome.coverage_details(bound, predicted),
    }
    checks = _checks(divergence, where, repaired / max(adjusted, 1))
    said = members.cautions()
    if members.aims_at_posterior:
        said = [
            *cautions.of_forecasts(bound, predicted),
            *cautions.of_runs(groups["posterior"]),
            *said,
        ]
    held = ", ".join(f"{k} fixed at {value.flat[0]:.3g}" for k, value in members.held.items())
    traits = Traits("ensemble", "state", held, tuple(members.held))
    return FitResult(traits, groups, checks, said, details)


def _parameters(members: Ensemble, final: Values, runs: int) -> xr.Dataset:
    """The members' constants on the last day, and what follows from them."""
    bound, count = members.bound, runs * members.settings.members
    flat = {k: np.zeros((count, *u.shape)) for k, u in bound.variables.items() if u.is_innovation}
    draws = members.completed(final, count) | flat
    group = outcome.parameter_group(bound, draws, outcome.sample_dims(runs, count // runs))
    unused = [*members.held, *flat]
    return group.drop_vars(unused).drop_dims(
        [dim for name in flat for dim in bound.variables[name].dims[:1]], errors="ignore"
    )


def _paths(bound: BoundModel, by_run: list[Labelled], kept: outcome.Leading) -> xr.Dataset:
    timeline = bound.timeline
    arrays = {
        name: (dims, np.concatenate([paths[name][1] for paths in by_run]))
        for name, (dims, _) in by_run[0].items()
    }
    coords = bound.coords | {"date": timeline.dates[timeline.lead + 1 :]}
    return labelled_dataset(arrays, kept, coords)


def _forecasts(bound: BoundModel, runs: list[Run], kept: outcome.Leading) -> xr.Dataset:
    simulated = np.concatenate([run.simulated for run in runs])
    return outcome.period_group(bound, by_series(bound, simulated), kept)


def _statistics(bound: BoundModel, runs: list[Run]) -> xr.Dataset:
    parts = []
    for statistic in STATISTICS:
        grids = by_series(bound, np.array([run.statistics[statistic] for run in runs]))
        group = outcome.period_group(bound, grids, {"chain": np.arange(len(runs))})
        parts.append(group.rename({name: f"{name}_{statistic}" for name in grids}))
    return xr.merge(parts, compat="override")


def _own_periods(group: xr.Dataset, series: DataSeries, statistic: str = "") -> np.ndarray:
    found = group[series.name + statistic].sel(date=series.dates).values
    return found.reshape(-1, *series.counts.shape)


def _restore_the_past(
    groups: dict[str, xr.Dataset], earlier: Checkpoint, members: Ensemble
) -> None:
    timeline = members.bound.timeline
    last = timeline.dates[earlier.row]
    earlier.join(groups["filtered"], "filtered", last)
    earlier.join(groups["trajectories"], "trajectories", last - pd.Timedelta(days=members.eakf.lag))
    for series in members.bound.series:
        names = [f"{series.name}_{statistic}" for statistic in STATISTICS]
        for date in series.dates[series.due_rows <= earlier.row][-1:]:
            earlier.join(groups["predictions"][[series.name]], "predictions", date)
            earlier.join(groups["filter_stats"][names], "filter_stats", date)


def _log_score(bound: BoundModel, statistics: xr.Dataset) -> float:
    """The mean log density of an observation under its forecast."""
    scores = [_own_periods(statistics, one, "_log_scores").ravel() for one in bound.series]
    return float(np.nanmean(np.concatenate(scores)))


def _worst_divergence(bound: BoundModel, statistics: xr.Dataset) -> tuple[Divergence, str]:
    """Of all the runs and series, the one nearest to its limits, and where its longest miss is."""
    found = []
    for series in bound.series:
        by_run = (_own_periods(statistics, series, f"_{name}") for name in STATISTICS[:2])
        for innovations, ranks in zip(*by_run, strict=True):
            one, regions = judged(innovations, ranks), bound.coords["region"]
            place = f" in {regions[one.longest_miss_of]}" * (len(regions) > 1)
            found.append((one, series.name + place))
    return max(
        found,
        key=lambda pair: max(
            pair[0].error_to_spread / LARGEST_ERROR, pair[0].longest_miss / (LONGEST_MISS - 0.5)
        ),
    )


def _checks(divergence: Divergence, where: str, repaired: float) -> list[Check]:
    return [
        Check(
            "filter_divergence",
            "Divergence",
            not divergence.diverged,
            f"Forecast errors are {divergence.error_to_spread:.2f} times their spread; the limit "
            f"is {LARGEST_ERROR:g}. The longest run outside the 95% band on one side is "
            f"{divergence.longest_miss} ({where}); the limit is {LONGEST_MISS - 1}.",
            "The filter lost track of the data. Allow more noise or faster change by fixing a "
            "larger dispersion or step size (--set), or try --adaptation 0.05.",
        ),
        Check(
            "repairs",
            "Repairs",
            repaired <= MOST_REPAIRED,
            f"Updates left {repaired:.2%} of values impossible, and they were repaired; the limit "
            f"is {MOST_REPAIRED:.0%}.",
            "Linear updates do not suit these counts, and repairs bias them upwards. Use more "
            "members (--members), or NUTS.",
        ),
    ]
