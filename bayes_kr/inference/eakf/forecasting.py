"""Running a saved filter's members on, past the last of the counts."""

import numpy as np
import xarray as xr

from bayes_kr.inference.eakf.ensemble import Ensemble, by_series, stepper_of
from bayes_kr.inference.eakf.method import Eakf, members_of
from bayes_kr.inference.eakf.resuming import STATE, Checkpoint
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.results.metadata import run_record


def run_on(
    result: xr.DataTree, bound: BoundModel, last_row: int, options: ForecastOptions, seed: int
) -> dict[str, np.ndarray]:
    """Each series as ``[member, period, region]``. ``problem`` is blank after ``last_row``."""
    settings = Eakf(**run_record(result)["filter"]["settings"])
    stepper = stepper_of(bound)
    earlier, runs = Checkpoint(result, int(result[STATE].attrs["row"])), []
    for run, own in enumerate(np.random.SeedSequence([seed, 1]).generate_state(settings.runs)):
        members = members_of(bound)(bound, stepper, settings, int(own))
        members.recall(earlier.start(run)[1])
        # The saved state is from before any counts that were still incomplete.
        for row in range(earlier.row + 1, last_row + 1):
            members.cycle(row)
        runs.append(_simulated(members, last_row, options))
    return by_series(bound, np.concatenate(runs))


def _simulated(members: Ensemble, last_row: int, options: ForecastOptions) -> np.ndarray:
    """``[member, row, observation]``, NaN up to ``last_row``."""
    bound, walks = members.bound, members.dynamics.declaration.walks
    days, sites = bound.process.timeline.days, len(bound.series) * members.regions
    known = bound.process.fixed | members.held
    members.held |= {walk.step_sd: known[walk.step_sd] * options.wander for walk in walks.values()}
    pulls = {}
    for name, walk in walks.items() if options.damping else ():
        now = members.eakf.ensemble[: members.recorded, None]
        paths = members.paths(np.broadcast_to(now, (len(now), last_row + 1, now.shape[2])))
        rt = paths[walk.rt_name(members.regions)][1][:, -1].reshape(now.shape[2], -1)
        pulls[name] = np.diff(options.log_factors(rt, days - last_row), axis=1, prepend=0)
    found = np.full((members.settings.members, days + 1, sites), np.nan)
    for ahead, row in enumerate(range(last_row + 1, days + 1)):
        for name, pull in pulls.items():
            members.block(f"{name} level")[:] += pull[:, ahead].T
        done = members.cycle(row)
        assert done is not None
        found[:, row] = done.simulated[:sites].T
    return found
