"""Resuming a saved filter, after making sure that nothing it has already used has changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import Values
from bayes_kr.errors import InputError
from bayes_kr.inference.eakf.ensemble import Ensemble
from bayes_kr.results.metadata import run_record
from bayes_kr.results.store import load

STATE = "filter_state"
_FIT_AGAIN = "Fit again without --resume (resume= in Python)."


def state_group(dumps: list[Values], row: int) -> xr.Dataset:
    arrays = {name: np.stack([dump[name] for dump in dumps]) for name in dumps[0]}
    variables = {
        name: (("run", *(f"{name}_{axis}" for axis in range(1, array.ndim))), array)
        for name, array in arrays.items()
    }
    return xr.Dataset(variables, attrs={"row": row})


@dataclass(frozen=True)
class Checkpoint:
    """An earlier result, whose ensembles were saved at the end of ``row``."""

    result: xr.DataTree

    @property
    def row(self) -> int:
        return int(self.result[STATE].attrs["row"])

    def dump_of(self, run: int) -> Values:
        return {str(k): array.values[run] for k, array in self.result[STATE].data_vars.items()}

    def join(self, group: xr.Dataset, name: str, until: Any) -> None:
        """Write the earlier run's values into ``group``, up to the date ``until``."""
        old = self.result[name].to_dataset().sel(date=slice(None, until))
        for variable in group.data_vars:
            group[variable].loc[{"date": old["date"]}] = old[variable].values


def checkpoint_for(ensemble: Ensemble, given: Any, seed: np.random.SeedSequence) -> Checkpoint:
    """The earlier result or folder ``given``, if ``ensemble`` can continue it."""
    result = given if isinstance(given, xr.DataTree) else load(given)
    record, timeline, saved = run_record(result), ensemble.bound.timeline, Checkpoint(result)
    if STATE not in result.children:
        raise InputError(
            f"Cannot resume: that run ({record['method']}) holds no filter's state. {_FIT_AGAIN}"
        )
    before = record["filter"]["settings"] | {"seed": record["seed"]}
    for name, value in (ensemble.stored_settings() | {"seed": seed.entropy}).items():
        if before[name] != value:
            raise InputError(
                f"Cannot resume: the earlier run has {name} = {before[name]}, and this one has "
                f"{value}. Give the same settings and seed."
            )
    last = result["filtered"].indexes["date"][-1]
    if f"{timeline.origin:%Y-%m-%d}" != record["time_zero"] or timeline.dates[-1] < last:
        raise InputError(
            f"Cannot resume: the earlier run used the days after {record['time_zero']}, up to "
            f"{last:%Y-%m-%d}. Give all the counts that it has seen, and the new ones after them."
        )
    change = ensemble.model.change_since(record["model"], saved.row)
    if change := change or _changed_count(ensemble, saved):
        raise InputError(f"Cannot resume: {change}. {_FIT_AGAIN}")
    return saved


def _changed_count(ensemble: Ensemble, saved: Checkpoint) -> str | None:
    for series in ensemble.bound.series:
        seen = series.due_rows <= saved.row + ensemble.days_read_ahead
        before = saved.result["constant_data"][series.name].reindex(date=series.dates[seen])
        old, new = before.values, series.counts[seen]
        if len(changed := np.argwhere((old != new) & ~(np.isnan(old) & np.isnan(new)))):
            period, region = changed[0]
            return (
                f"the count of {series.name} for {series.regions[region]} on "
                f"{series.dates[period]:%Y-%m-%d} changed from {old[period, region]:g} to "
                f"{new[period, region]:g} after the filter used it"
            )
    return None
