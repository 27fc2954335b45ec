"""Carrying a saved filter on, once it is sure that nothing it has already seen has changed."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import Values
from bayes_kr.errors import InputError
from bayes_kr.inference.eakf.ensemble import Ensemble
from bayes_kr.results.metadata import run_record
from bayes_kr.results.store import load

STATE = "filter_state"
_AFRESH = "Fit it afresh, without --resume (resume= in Python)."


def state_group(memories: list[Values], row: int) -> xr.Dataset:
    arrays = {name: np.stack([memory[name] for memory in memories]) for name in memories[0]}
    variables = {
        name: (("run", *(f"{name}_{axis}" for axis in range(1, array.ndim))), array)
        for name, array in arrays.items()
    }
    return xr.Dataset(variables, attrs={"row": row})


def settings_of(members: Ensemble) -> dict[str, Any]:
    """The settings that shape the ensemble, with their defaults filled in."""
    settings = members.settings
    chosen = (one.name for one in fields(settings) if one.compare and one.name != "paths")
    return {name: np.asarray(getattr(settings, name)).item() for name in chosen}


@dataclass(frozen=True)
class Checkpoint:
    """A result whose filter stood at the end of ``row``."""

    result: xr.DataTree
    row: int

    @classmethod
    def of(cls, given: Any, members: Ensemble, seed: np.random.SeedSequence) -> "Checkpoint":
        result = given if isinstance(given, xr.DataTree) else load(given)
        record = run_record(result)
        if STATE not in result.children:
            raise InputError(
                f"That run ({record['method']}) holds no filter's state, so it cannot be resumed."
            )
        before = record["filter"]["settings"] | {"seed": record["seed"]}
        for name, value in (settings_of(members) | {"seed": seed.entropy}).items():
            if before[name] != value:
                raise InputError(
                    f"The earlier run has {name} = {before[name]}, and this one {value}. Give the "
                    "same settings and seed to resume it."
                )
        earlier = cls(result, int(result[STATE].attrs["row"]))
        earlier.check_dates(record, members)
        if change := members.model.change_since(record["model"], earlier.row):
            raise InputError(f"Cannot resume: {change}. {_AFRESH}")
        earlier.check_counts(members)
        return earlier

    @property
    def kept(self) -> int:
        return self.result["filtered"].sizes["draw"]

    def start(self, run: int) -> tuple[int, Values]:
        state = self.result[STATE].data_vars
        return self.row, {str(name): array.values[run] for name, array in state.items()}

    def check_dates(self, record: dict[str, Any], members: Ensemble) -> None:
        timeline, last = (
            members.bound.timeline,
            self.result["filtered"].indexes["date"][-1],
        )
        if f"{timeline.origin:%Y-%m-%d}" != record["time_zero"] or timeline.dates[-1] < last:
            raise InputError(
                "To resume a filter, give it all the counts that it has seen, and the new ones "
                f"after them: it ran from the day after {record['time_zero']} to "
                f"{last:%Y-%m-%d}."
            )

    def check_counts(self, members: Ensemble) -> None:
        for series in members.bound.series:
            seen = series.due_rows <= self.row + members.foresight
            before = self.result["constant_data"][series.name].reindex(date=series.dates[seen])
            old, new = before.values, series.counts[seen]
            for period, region in np.argwhere((old != new) & ~(np.isnan(old) & np.isnan(new))):
                raise InputError(
                    f"{series.name} in {before['region'].values[region]} on "
                    f"{series.dates[period]:%Y-%m-%d} was {old[period, region]:g}, and is now "
                    f"{new[period, region]:g}. A filter cannot unsee a count. {_AFRESH}"
                )

    def join(self, group: xr.Dataset, name: str, until: Any) -> None:
        """Write the earlier run's values into ``group``, up to the date ``until``."""
        old = self.result[name].to_dataset().sel(date=slice(None, until))
        for variable in group.data_vars:
            group[variable].loc[{"date": old["date"]}] = old[variable].values
