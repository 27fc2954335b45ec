"""A user's simulator joined to data: calling it, and laying what it returns on the data's grid."""

import inspect
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.contract import Variable
from bayes_kr.core.priors import Prior
from bayes_kr.data.cases import Cases
from bayes_kr.data.reading import read_cases
from bayes_kr.data.reading.columns.places import NO_REGION
from bayes_kr.errors import InputError

# What a simulator returns or yields, by name; None if it gave up.
Output = dict[str, Any] | None


class DataSeries:
    """One observed series, with the attributes of ``ObservedSeries`` that describe its data."""

    is_incidence = True

    def __init__(self, name: str, cases: Cases) -> None:
        self.name, self.cases = name, cases
        self.counts = cases.counts.to_numpy(float)
        self.dates = pd.DatetimeIndex(cases.counts.index, name="date")
        self.regions = [str(label) for label in cases.counts.columns]
        self.is_observed = np.isfinite(self.counts)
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


class BoundSimulator:
    def __init__(
        self,
        simulate: Callable[[dict[str, Any], int], Any],
        summary: Callable[[dict[str, np.ndarray]], Any] | None,
        parameters: Mapping[str, Prior | np.ndarray],
        series: list[DataSeries],
        checksum: str,
    ) -> None:
        self._simulate, self.summary = simulate, summary
        self.series, self.checksum = series, checksum
        self.variables = {k: Variable(v) for k, v in parameters.items() if isinstance(v, Prior)}
        self.fixed = {
            k: v if v.ndim else float(v) for k, v in parameters.items() if not isinstance(v, Prior)
        }
        self.first_date = min(one.dates[0] for one in series)
        self.time_zero = self.first_date - pd.Timedelta(days=1)

    def stages(self, values: Mapping[str, float], seed: int) -> Generator[Output]:
        """Each output of one run: the only one, unless the simulator is a generator."""
        listed = ", ".join(f"{name}={value!r}" for name, value in values.items())
        with wrap_user_error(f"The simulator failed at {listed}, with the seed {seed}"):
            returned = self._simulate({**self.fixed, **values}, seed)
            if not inspect.isgenerator(returned):
                yield self._by_name(returned)
                return
            with closing(returned):
                for stage in returned:
                    yield self._by_name(stage)

    def final_grids(self, values: Mapping[str, float], seed: int) -> dict[str, np.ndarray]:
        """The series at the end of one run, or none if the simulator gave the run up."""
        last = deque(self.stages(values, seed), maxlen=1)
        return self.grids(last[0]) if last and last[0] else {}

    def _by_name(self, returned: Any) -> Output:
        if returned is None:
            return None
        named = dict(returned) if isinstance(returned, Mapping) else {self.series[0].name: returned}
        if absent := [one.name for one in self.series if one.name not in named]:
            raise InputError(
                f"The data have the series {', '.join(absent)}, but the simulator returned "
                f"{', '.join(map(str, named)) or 'nothing'}. Return a mapping with an entry for "
                "each, or name the data to match: {NAME: cases}, or --observe NAME=COLUMN."
            )
        return named

    def grids(self, output: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {one.name: one.on_grid(output[one.name]) for one in self.series}

    def trajectories(self, output: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
        """The entries that are not data, by date and column."""
        observed = {one.name for one in self.series}
        return {str(k): self._dated(k, v) for k, v in output.items() if k not in observed}

    def _dated(self, name: str, given: Any) -> pd.DataFrame:
        values, dates = _table(name, given), getattr(given, "index", None)
        if not isinstance(dates, pd.DatetimeIndex):
            dates = pd.date_range(self.first_date, periods=len(values))
        if isinstance(given, pd.DataFrame):
            return pd.DataFrame(values, dates, [str(label) for label in given.columns])
        choices = [*(one.regions for one in self.series), [NO_REGION]]
        for labels in (labels for labels in choices if len(labels) == values.shape[1]):
            return pd.DataFrame(values, dates, labels)
        raise InputError(
            f"The simulator's {name} has {values.shape[1]} columns, like none of the data. Return "
            "it as a DataFrame, whose columns have labels."
        )


def data_series(given: Any) -> list[DataSeries]:
    """``given`` is one series, which is called ``cases``, or a mapping of them by name."""
    named = given if isinstance(given, Mapping) else {"cases": given}
    if not named:
        raise InputError("There are no data: pass a series, or a mapping of series by name.")
    return [DataSeries(str(name), _as_cases(one)) for name, one in named.items()]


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


@contextmanager
def wrap_user_error(context: str) -> Iterator[None]:
    """Say where a user's function failed, which a worker's traceback would bury."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"{context}: {type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})."
        ) from error
