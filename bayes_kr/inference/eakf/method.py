"""Running independent ensembles in parallel, and forecasting from their saved states."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import Grids
from bayes_kr.core.contract import BoundModel
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.eakf import running
from bayes_kr.inference.eakf.default import DefaultEnsemble
from bayes_kr.inference.eakf.ensemble import Ensemble, by_series
from bayes_kr.inference.eakf.published import PublishedEnsemble
from bayes_kr.inference.eakf.results import result_of
from bayes_kr.inference.eakf.resuming import Checkpoint, checkpoint_for
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import Eakf
from bayes_kr.parallel import Report, thread_map
from bayes_kr.results import groups
from bayes_kr.results.fit_result import FitResult
from bayes_kr.results.metadata import run_record


def run(settings: Eakf, bound: BoundModel, context: RunContext) -> FitResult:
    kind, seed, progress = _ensemble_type(bound), context.seed, context.progress
    unset = {name: v for name, v in kind.defaults.items() if getattr(settings, name) is None}
    settings = replace(settings, **unset)
    *seeds, prior_seed = map(int, seed.generate_state(settings.runs + 1))
    progress.say("Compiling the simulator (slow only the first time)")
    ensembles = [kind(bound, settings, own) for own in seeds]
    paths, days, earlier = settings.paths or groups.path_count(bound), bound.timeline.days, None
    kept = min(settings.members, -(-paths // settings.runs))
    if settings.resume is not None:
        earlier = checkpoint_for(ensembles[0], settings.resume, seed)
        kept, days = earlier.result["filtered"].sizes["draw"], days - earlier.row

    def one(k: int, report: Report) -> running.Run:
        start = (earlier.row, earlier.dump_of(k)) if earlier else None
        return running.run(ensembles[k], kept, start, report)

    title = f"Filtering {days} days, in {settings.runs} runs of {settings.members} members"
    with progress.bar(title, settings.runs * (days + 1)) as advance:
        runs = thread_map(one, settings.runs, context.workers, advance)
    return result_of(ensembles[0], runs, earlier, np.random.default_rng(prior_seed))


def _ensemble_type(bound: BoundModel) -> type[Ensemble]:
    return PublishedEnsemble if bound.adjustable.is_published else DefaultEnsemble


def forecast(
    result: xr.DataTree, bound: BoundModel, last_row: int, options: ForecastOptions, seed: int
) -> Grids:
    """Run the saved ensembles on through the blank days after ``last_row``."""
    settings = Eakf(**run_record(result)["filter"]["settings"])
    saved, runs = Checkpoint(result), []
    for run, own in enumerate(np.random.SeedSequence([seed, 1]).generate_state(settings.runs)):
        ensemble = _ensemble_type(bound)(bound, settings, int(own))
        ensemble.restore(saved.dump_of(run))
        # The saved state is from before any counts that were still incomplete.
        for row in range(saved.row + 1, last_row + 1):
            ensemble.assimilate(row)
        runs.append(running.run_ahead(ensemble, last_row, options))
    return by_series(bound, np.concatenate(runs))
