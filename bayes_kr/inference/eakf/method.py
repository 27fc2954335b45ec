"""The EAKF's settings, and its independent runs side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import Grids
from bayes_kr.core.contract import BoundModel
from bayes_kr.errors import InputError
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.eakf import running
from bayes_kr.inference.eakf.default import DefaultEnsemble
from bayes_kr.inference.eakf.ensemble import Ensemble, by_series
from bayes_kr.inference.eakf.published import PublishedEnsemble
from bayes_kr.inference.eakf.results import result_of
from bayes_kr.inference.eakf.resuming import STATE, Checkpoint
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import Eakf
from bayes_kr.parallel import Report, thread_map
from bayes_kr.results import groups
from bayes_kr.results.fit_result import FitResult
from bayes_kr.results.metadata import run_record

_DEFAULTS = {
    "default": {"lag": 21, "inflation": 1.0, "adaptation": 0.0, "reprobing": 0.0},
    "published": {"lag": 0, "inflation": 1.01, "adaptation": 0.0, "reprobing": 0.01},
}


def run(settings: Eakf, bound: BoundModel, context: RunContext) -> FitResult:
    kind, seed, progress = _ensemble_type(bound), context.seed, context.progress
    setting = "default" if kind is DefaultEnsemble else "published"
    settings = _completed(settings, setting)
    *seeds, prior_seed = map(int, seed.generate_state(settings.runs + 1))
    progress.say("Compiling the simulator (slow only the first time)")
    ensembles = [kind(bound, settings, own) for own in seeds]
    earlier = (
        None if settings.resume is None else Checkpoint.of(settings.resume, ensembles[0], seed)
    )
    paths = settings.paths or groups.path_count(bound)
    kept = earlier.kept if earlier else min(settings.members, -(-paths // settings.runs))

    def one(k: int, report: Report) -> running.Run:
        return running.run(ensembles[k], kept, earlier.start(k) if earlier else None, report)

    days = bound.timeline.days - (earlier.row if earlier else -1)
    dated = days if earlier else days - 1  # the first row is the starting state
    title = f"Filtering {dated} days, in {settings.runs} runs of {settings.members} members"
    with progress.bar(title, max(settings.runs * days, 1)) as advance:
        runs = thread_map(one, settings.runs, context.workers, advance)
    found = result_of(ensembles[0], runs, earlier, np.random.default_rng(prior_seed))
    found.details["filter"]["setting"] = setting
    return found


def _completed(settings: Eakf, setting: str) -> "Eakf":
    left: dict[str, Any] = {
        name: value for name, value in _DEFAULTS[setting].items() if getattr(settings, name) is None
    }
    if setting == "published" and settings.lag:
        raise InputError("The published filter has no smoother, so it takes no lag.")
    if setting == "default" and settings.reprobing:
        raise InputError(
            "Re-probing draws from limits, which only the commuter model's published setting "
            "has. Let a rate change by a random walk, or use inflation."
        )
    return replace(settings, **left)


def _ensemble_type(bound: BoundModel) -> type[Ensemble]:
    return PublishedEnsemble if bound.adjustable.is_published else DefaultEnsemble


def forecast(
    result: xr.DataTree, bound: BoundModel, last_row: int, options: ForecastOptions, seed: int
) -> Grids:
    """Run the saved ensembles on through the blank days after ``last_row``."""
    settings = Eakf(**run_record(result)["filter"]["settings"])
    saved, runs = Checkpoint(result, int(result[STATE].attrs["row"])), []
    for run, own in enumerate(np.random.SeedSequence([seed, 1]).generate_state(settings.runs)):
        ensemble = _ensemble_type(bound)(bound, settings, int(own))
        ensemble.restore(saved.start(run)[1])
        # The saved state is from before any counts that were still incomplete.
        for row in range(saved.row + 1, last_row + 1):
            ensemble.assimilate(row)
        runs.append(running.run_ahead(ensemble, last_row, options))
    return by_series(bound, np.concatenate(runs))
