"""A user's simulator joined to data: calling it, and laying what it returns on the data's grid."""

import inspect
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import PROCESS_SEED, Values
from bayes_kr.core.contract import BoundModel, Capability, Process, Simulation
from bayes_kr.core.priors import Prior
from bayes_kr.core.timeline import DataSeries, Timeline
from bayes_kr.core.variables import Variable
from bayes_kr.data.cases import NO_REGION, Cases
from bayes_kr.data.reading import read_cases
from bayes_kr.errors import InputError, as_input_error


class SimulatedSeries(DataSeries):
    """One observed series, with its own columns, which need not be regions."""

    def __init__(self, name: str, cases: Cases, timeline: Timeline) -> None:
        super().__init__(name, cases, timeline, list(map(str, cases.counts.columns)), True)
        if not self.is_observed.any():
            raise InputError(f"The series {name} has no observed value; it needs at least 1.")

    def on_grid(self, given: Any) -> np.ndarray:
        """Simulated values as ``[period, column]``, with NaN for the periods not reached."""
        if isinstance(given, pd.DataFrame | pd.Series):
            given = self._by_label(given)
        values = _table(self.name, given)
        periods, columns = self.counts.shape
        if values.shape[1] != columns or len(values) > periods:
            raise InputError(
                f"The simulator gave {self.name} as {len(values)} periods by {values.shape[1]} "
                f"columns, but the data have {periods} by {columns}. Return that shape, or a "
                "pandas object with the data's dates and columns."
            )
        grid = np.full(self.counts.shape, np.nan)
        grid[: len(values)] = values
        return grid

    def _by_label(self, given: pd.DataFrame | pd.Series) -> Any:
        if isinstance(given, pd.DataFrame) and (given.shape[1] > 1 or len(self.regions) > 1):
            given = given.set_axis([str(label) for label in given.columns], axis=1)
            if absent := [label for label in self.regions if label not in given.columns]:
                raise InputError(
                    f"The simulator's {self.name} has no column {', '.join(absent[:5])}; it has "
                    f"{', '.join(given.columns[:20])}."
                )
            given = given[self.regions]
        if not isinstance(given.index, pd.DatetimeIndex):
            return given
        period = self.cases.period_days
        if len(given) > 1 and (given.index[1] - given.index[0]).days != period:
            raise InputError(
                f"The data of {self.name} have a row every {period} day(s), and the simulator's "
                "rows must be as far apart. Add up its days as the data do."
            )
        return given.reindex(self.dates)


@dataclass(frozen=True)
class SimulatorSpec:
    """The ``ModelSpec`` of a user's simulator. ``checksum`` is that of its functions' source."""

    name: str
    description: str
    checksum: str
    function: Callable[[dict[str, Any], int], Any]
    summary: Callable[[dict[str, np.ndarray]], Any] | None
    parameters: Mapping[str, Prior | np.ndarray]
    process: Process = "stochastic"

    def unsupported(self, need: Capability, process: Process) -> str:
        return "it is a simulator, which has no likelihood and no state to filter"

    def bind(
        self, data: Any, process: Process | None = None, *, for_fitting: bool = True
    ) -> BoundModel:
        """``data`` is one series, which is called ``cases``, or a mapping of series by name."""
        named = data if isinstance(data, Mapping) else {"cases": data}
        if not named:
            raise InputError("There are no data: pass a series, or a mapping of series by name.")
        cases = {str(name): _as_cases(one) for name, one in named.items()}
        return BoundSimulator(self.function, self.summary, self.parameters, self.checksum, cases)

    def cautions(self) -> list[str]:
        return []

    def stored(self) -> dict[str, Any]:
        """A description alone, because a saved run holds no code."""
        about = {"name": self.name, "description": self.description}
        return about | {"kind": "simulator", "source_sha256": self.checksum}


class BoundSimulator(BoundModel):
    series: list[SimulatedSeries]
    batch_size, is_stochastic = 1, True

    def __init__(
        self,
        function: Callable[[dict[str, Any], int], Any],
        summary: Callable[[dict[str, np.ndarray]], Any] | None,
        parameters: Mapping[str, Prior | np.ndarray],
        checksum: str,
        data: Mapping[str, Cases],
    ) -> None:
        self._function, self.summary, self.coords = function, summary, {}
        self.timeline = Timeline.covering(list(data.values()))
        self.series = [SimulatedSeries(name, one, self.timeline) for name, one in data.items()]
        self.variables = {k: Variable(v) for k, v in parameters.items() if isinstance(v, Prior)}
        self.fixed = {k: v for k, v in parameters.items() if not isinstance(v, Prior)}
        self._fixed_arguments = {k: v if v.ndim else float(v) for k, v in self.fixed.items()}
        # ABC's checkpoints store this text.
        self.identity = repr(({k: v.tolist() for k, v in self.fixed.items()}, checksum))

    def simulate(self, draws: Values, rng: np.random.Generator) -> Generator[Simulation | None]:
        """One draw at a time. All its randomness comes from its seed, and none from ``rng``."""
        values, seed = {k: draws[k].item() for k in self.variables}, draws[PROCESS_SEED].item()
        try:
            returned = self._function(self._fixed_arguments | values, seed)
            if not inspect.isgenerator(returned):
                yield self._simulation(returned)
                return
            with closing(returned):
                yield from map(self._simulation, returned)
        except Exception as error:
            listed = ", ".join(f"{name}={value!r}" for name, value in values.items())
            context = f"The simulator failed at {listed}, with the seed {seed}"
            raise as_input_error(context, error) from error

    def _simulation(self, returned: Any) -> Simulation | None:
        if returned is None:
            return None
        named = dict(returned) if isinstance(returned, Mapping) else {self.series[0].name: returned}
        if absent := [one.name for one in self.series if one.name not in named]:
            raise InputError(
                f"The data have the series {', '.join(absent)}, but the simulator returned "
                f"{', '.join(map(str, named)) or 'nothing'}. Return a mapping with an entry for "
                "each, or name the data to match: {NAME: cases}, or --observe NAME=COLUMN."
            )
        data = {one.name: one.on_grid(named.pop(one.name))[None] for one in self.series}
        return Simulation(data, lambda: {str(k): self._dated(k, v) for k, v in named.items()})

    def _dated(self, name: str, given: Any) -> pd.DataFrame:
        values, dates = _table(name, given), getattr(given, "index", None)
        if not isinstance(dates, pd.DatetimeIndex):
            dates = pd.date_range(self.timeline.dates[1], periods=len(values))
        if isinstance(given, pd.DataFrame):
            return pd.DataFrame(values, dates, [str(label) for label in given.columns])
        choices = [*(one.regions for one in self.series), [NO_REGION]]
        if matching := [labels for labels in choices if len(labels) == values.shape[1]]:
            return pd.DataFrame(values, dates, matching[0])
        raise InputError(
            f"The simulator's {name} has {values.shape[1]} columns, like none of the data. Return "
            "it as a DataFrame, whose columns have labels."
        )


def _as_cases(given: Any) -> Cases:
    """An evenly dated table of numbers is taken as it is: its columns need not be regions."""
    if isinstance(given, Cases):
        return given
    table = given.to_frame(NO_REGION) if isinstance(given, pd.Series) else given
    if isinstance(table, pd.DataFrame) and isinstance(table.index, pd.DatetimeIndex):
        gaps = set(np.diff(table.index) / np.timedelta64(1, "D")) or {1}
        is_numeric = all(map(pd.api.types.is_numeric_dtype, table.dtypes))
        if is_numeric and len(gaps) == 1 and min(gaps) >= 1:
            counts = table.astype(float).rename(columns=str)
            return Cases(counts.rename_axis(index="date", columns="region"), int(min(gaps)))
    return read_cases(given)


def _table(name: str, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim > 2:
        raise InputError(
            f"The simulator's {name} has the dimensions {getattr(given, 'dims', values.shape)}. "
            "Add it up over all but the date and at most one other."
        )
    if values.ndim == 0:
        raise InputError(
            f"The simulator's {name} must be numbers by date, or by date and column, but is "
            f"{given!r:.80}."
        )
    return values[:, None] if values.ndim == 1 else values
