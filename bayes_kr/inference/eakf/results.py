"""The runs of a filter as ArviZ groups, with a verdict."""

from dataclasses import asdict

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import Values, labelled_dataset
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.timeline import DAY, DataSeries
from bayes_kr.filters.diagnostics import Divergence, summarise
from bayes_kr.inference.eakf import diagnostics
from bayes_kr.inference.eakf.ensemble import Ensemble, by_series
from bayes_kr.inference.eakf.resuming import STATE, Checkpoint, state_group
from bayes_kr.inference.eakf.running import STATISTICS, Run
from bayes_kr.results import groups
from bayes_kr.results.fit_result import FitResult, Traits


def result_of(
    ensemble: Ensemble, runs: list[Run], earlier: Checkpoint | None, rng: np.random.Generator
) -> FitResult:
    """Each run is a chain, and each member a draw. ``ensemble`` is that of any one run."""
    bound, kept = ensemble.bound, groups.sample_dims(len(runs), len(runs[0].simulated))
    final = {k: np.concatenate([run.parameters[k] for run in runs]) for k in runs[0].parameters}
    final = ensemble.completed(final, len(runs) * ensemble.settings.members)
    simulated = by_series(bound, np.concatenate([run.simulated for run in runs]))
    found = {
        "posterior": _posterior(ensemble, final, len(runs)),
        "filtered": _paths(bound, [run.filtered for run in runs], kept),
        "trajectories": _paths(bound, [run.smoothed for run in runs], kept),
        "predictions": groups.period_group(bound, simulated, kept),
        "filter_stats": _statistics(bound, runs),
    }
    if earlier:
        _restore_the_past(found, earlier, ensemble)
    prior_draws, leading = bound.prior_draws(groups.PRIOR_DRAWS, rng), groups.PRIOR_DIMS
    predicted = {one.name: _own_periods(found["predictions"], one) for one in bound.series}
    found |= {
        "prior": groups.parameter_group(bound, prior_draws, leading)[list(found["posterior"])],
        "posterior_predictive": groups.cell_group(bound, predicted, kept),
        STATE: state_group([run.dump for run in runs], ensemble.settled_row),
        **groups.data_groups(bound, final),
    }
    divergence, where = _worst_divergence(bound, found["filter_stats"])
    repairs, adjusted = np.sum([run.repairs for run in runs], axis=0)
    repaired = float(repairs / max(adjusted, 1))
    held = {name: float(value.flat[0]) for name, value in ensemble.held.items()}
    log_scores = [_own_periods(found["filter_stats"], s, "_log_scores") for s in bound.series]
    details = {
        "process": "stochastic" if bound.is_stochastic else "deterministic",
        "filter": {
            "settings": ensemble.stored_settings(),
            "fixed": held,
            "log_score": float(np.nanmean(np.concatenate(log_scores, axis=None))),
            "repairs": int(repairs),
            "share_repaired": repaired,
            "state_date": f"{bound.timeline.dates[ensemble.settled_row]:%Y-%m-%d}",
            **asdict(divergence),
            "longest_miss_of": where,
            "setting": ensemble.setting,
        },
        **groups.coverage_details(bound, predicted),
    }
    cautions: list[str] = []
    if ensemble.setting == "default":  # the published filter does not aim at a posterior
        cautions += diagnostics.lag_cautions(bound, predicted)
        cautions += diagnostics.disagreement_cautions(found["posterior"])
    departures = ", ".join(f"{name} fixed at {value:.3g}" for name, value in held.items())
    traits = Traits("ensemble", "state", departures, tuple(held))
    checks = diagnostics.checks(divergence, where, repaired)
    return FitResult(traits, found, checks, cautions + ensemble.cautions(), details)


def _posterior(ensemble: Ensemble, final: Values, runs: int) -> xr.Dataset:
    """The members' constant parameters on the last day, and what is derived from them."""
    bound, members = ensemble.bound, ensemble.settings.members
    draws = bound.prior_medians(runs * members) | dict(final)
    group = groups.parameter_group(bound, draws, groups.sample_dims(runs, members))
    step_dates = [v.dims[0] for v in bound.variables.values() if v.is_innovation]
    return group.drop_vars(ensemble.held).drop_dims(step_dates)


def _paths(bound: BoundModel, by_run: list[Values], kept: groups.Leading) -> xr.Dataset:
    arrays = {
        name: (dims, np.concatenate([paths[name][1] for paths in by_run]))
        for name, (dims, _) in by_run[0].items()
    }
    return labelled_dataset(arrays, kept, bound.coords | {"date": bound.timeline.reported_dates})


def _statistics(bound: BoundModel, runs: list[Run]) -> xr.Dataset:
    parts = []
    for statistic in STATISTICS:
        grids = by_series(bound, np.array([run.statistics[statistic] for run in runs]))
        group = groups.period_group(bound, grids, {"chain": np.arange(len(runs))})
        parts.append(group.rename({name: f"{name}_{statistic}" for name in grids}))
    return xr.merge(parts, compat="override")


def _own_periods(group: xr.Dataset, series: DataSeries, statistic: str = "") -> np.ndarray:
    found = group[series.name + statistic].sel(date=series.dates).values
    return found.reshape(-1, *series.counts.shape)


def _restore_the_past(found: Values, earlier: Checkpoint, ensemble: Ensemble) -> None:
    last = ensemble.bound.timeline.dates[earlier.row]
    earlier.join(found["filtered"], "filtered", last)
    earlier.join(found["trajectories"], "trajectories", last - ensemble.eakf.lag * DAY)
    for series in ensemble.bound.series:
        names = [f"{series.name}_{statistic}" for statistic in STATISTICS]
        for date in series.dates[series.due_rows <= earlier.row][-1:]:
            earlier.join(found["predictions"][[series.name]], "predictions", date)
            earlier.join(found["filter_stats"][names], "filter_stats", date)


def _worst_divergence(bound: BoundModel, statistics: xr.Dataset) -> tuple[Divergence, str]:
    """Of all the runs and series, the one nearest to its limits, and where its longest miss is."""
    found = []
    for series in bound.series:
        by_run = (_own_periods(statistics, series, f"_{name}") for name in STATISTICS[:2])
        for one in map(summarise, *by_run):
            place = f" in {series.regions[one.longest_miss_of]}" if len(series.regions) > 1 else ""
            found.append((one, series.name + place))
    return max(found, key=lambda pair: diagnostics.nearness_to_limits(pair[0]))
