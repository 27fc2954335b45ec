"""A study's own table or plot, as data that is stored with its run."""

import datetime
import json
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.files import table_file

# Exhibits are kept apart from the run's record, so that run.json holds no copy of their tables.
_ATTRIBUTE = "bayes_kr_exhibits"
# The stored keys, in the order of the fields of Exhibit. Saved runs hold them: never change one.
_KEYS = (
    *("name", "title", "table", "text", "plot"),
    *("x_label", "y_label", "log_x", "log_y", "outline"),
)
# For each kind of plot: the columns that it needs, and the optional columns that hold numbers.
_COLUMNS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "table": ((), ()),
    "lines": (("x", "q50"), ("q2.5", "q25", "q75", "q97.5", "observed")),
    "intervals": (("label", "q2.5", "q50", "q97.5"), ("published",)),
    "map": (("label", "longitude", "latitude", "size"), ()),
}


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A table or plot of your own, to add to the report of a fit.

    Pass a list of exhibits to ``kr.save(exhibits=...)``. Each becomes a section of the report, and
    its table is also written to ``NAME.csv``.

    Parameters
    ----------
    name : str
        The name of its CSV file: up to 50 letters, digits, hyphens and underscores.
    title : str
        The heading of its section.
    table : pandas.DataFrame
        The data. The columns that it needs depend on ``plot``.
    text : str, optional
        A paragraph that explains the exhibit.
    plot : {"table", "lines", "intervals", "map"}, default "table"
        How to show ``table``. See Notes.
    x_label, y_label : str, optional
        The labels of the axes.
    log_x, log_y : bool, default False
        Whether each axis has a log scale.
    outline : sequence, optional
        The borders to draw on a map: a list of rings, each a list of (longitude, latitude) pairs.

    Raises
    ------
    InputError
        If ``name`` cannot be a file name, or ``table`` lacks what ``plot`` needs.

    Notes
    -----
    ``"table"``
        Shows the table as it is.
    ``"lines"``
        Needs the columns ``x`` (dates or numbers) and ``q50``. ``q2.5`` with ``q97.5`` adds a band,
        and ``q25`` with ``q75`` a darker band. ``observed`` adds dots. ``panel`` and ``line`` name
        the panel and the line that each row belongs to.
    ``"intervals"``
        Needs ``label``, ``q2.5``, ``q50`` and ``q97.5``, and draws horizontal intervals. ``panel``
        splits them into panels, ``line`` puts several under one label, and ``published`` adds a
        marker. There is only one axis, so either label names it, and either of ``log_x`` and
        ``log_y`` gives it a log scale.
    ``"map"``
        Needs ``label``, ``longitude``, ``latitude`` and ``size``.

    With lines or intervals, a column ``reference`` draws a dashed line at its value, such as an Rt
    of 1.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_kr as kr
    >>> estimates = pd.DataFrame(
    ...     [["Before closure", 1.8, 2.2, 2.7], ["After closure", 0.6, 0.8, 1.1]],
    ...     columns=["label", "q2.5", "q50", "q97.5"],
    ... )
    >>> exhibit = kr.Exhibit(
    ...     "closure", "Made-up estimates of Rt", estimates.assign(reference=1), plot="intervals"
    ... )
    >>> exhibit.table["q50"].tolist()
    [2.2, 0.8]
    """

    name: str
    title: str
    table: pd.DataFrame
    text: str = ""
    plot: str = "table"
    x_label: str = ""
    y_label: str = ""
    log_x: bool = False
    log_y: bool = False
    outline: Sequence[Any] = ()

    def __post_init__(self) -> None:
        table_file(self.name)
        try:
            cleaned = {"table": _validated(self.table, self.plot), "outline": _rings(self.outline)}
        except InputError as error:
            raise InputError(f"The exhibit {self.name!r} {error}") from None
        cleaned |= {k: str(getattr(self, k)) for k in ("title", "text", "x_label", "y_label")}
        cleaned |= {k: bool(getattr(self, k)) for k in ("log_x", "log_y")}
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)


def with_exhibits(result: xr.DataTree, exhibits: Sequence[Exhibit]) -> xr.DataTree:
    """A shallow copy of ``result`` that carries ``exhibits``."""
    if not all(isinstance(exhibit, Exhibit) for exhibit in exhibits):
        raise InputError("exhibits must be a list of kr.Exhibit.")
    # Some file systems ignore case.
    names = [exhibit.name.casefold() for exhibit in exhibits]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two exhibits are named {repeated[0]!r}, and each needs its own file.")
    changed = result.copy()
    changed.attrs = {**result.attrs, _ATTRIBUTE: json.dumps([*map(_stored, exhibits)])}
    return changed


def exhibits_of(result: xr.DataTree) -> list[Exhibit]:
    try:
        return [_restored(stored) for stored in json.loads(result.attrs.get(_ATTRIBUTE, "[]"))]
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The run's exhibits cannot be read ({error}).") from None


def _stored(exhibit: Exhibit) -> dict[str, Any]:
    columns = {name: [*map(_plain, column)] for name, column in exhibit.table.items()}
    dated = list(exhibit.table.select_dtypes("datetime"))
    stored = dict(zip(_KEYS, astuple(exhibit), strict=True))
    return stored | {"table": {"columns": columns, "dates": dated}}


def _restored(stored: dict[str, Any]) -> Exhibit:
    table = pd.DataFrame(stored["table"]["columns"], dtype=object)
    for name in stored["table"]["dates"]:
        table[name] = pd.to_datetime(table[name], format="ISO8601")
    return Exhibit(*(table if key == "table" else stored[key] for key in _KEYS))


def _plain(cell: Any) -> Any:
    """A cell as a value that JSON can hold."""
    if isinstance(cell, np.ndarray | xr.DataArray) and cell.ndim == 0:
        cell = np.asarray(cell)[()]
    if pd.isna(cell) is True:
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, Real):
        return int(cell) if isinstance(cell, Integral) else float(cell)
    return str(cell)


def _validated(given: Any, plot: str) -> pd.DataFrame:
    """A copy with plain cells and text headings, which storing it will not change."""
    if plot not in _COLUMNS:
        raise InputError(f"has the unknown plot {plot!r}; use one of {', '.join(_COLUMNS)}.")
    if not isinstance(given, pd.DataFrame) or given.empty:
        raise InputError("needs a table: a pandas DataFrame with at least one row.")
    is_row_number = given.index.name is None and pd.api.types.is_integer_dtype(given.index)
    is_repeated = set(given.index.names) <= set(given.columns)
    given = given.reset_index(drop=is_row_number or is_repeated, allow_duplicates=True)
    names = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"has two columns named {repeated[0]!r}.")
    table = pd.DataFrame({name: _column(given.iloc[:, k]) for k, name in enumerate(names)})

    needed, optional = _COLUMNS[plot]
    if plot == "lines" and {"q2.5", "q97.5"} & set(names):
        needed = (*needed, "q2.5", "q97.5")
    if missing := [name for name in needed if name not in names]:
        raise InputError(f"lacks {', '.join(missing)}; its columns are {', '.join(names)}.")
    for name in (n for n in names if n in (*needed, *optional) and n not in ("x", "label")):
        try:
            table[name] = pd.to_numeric(table[name])
        except (TypeError, ValueError) as error:
            raise InputError(f"needs numbers in the column {name!r} ({error}).") from None
    if plot == "lines":
        table["x"] = _positions(table["x"])
    if plot == "map":
        _validate_places(table)
    return table


def _column(column: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(column) in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column).dt.tz_localize(None).dt.as_unit("us")
    return pd.Series([*map(_plain, column)])


def _positions(x: pd.Series) -> pd.Series:
    if x.dtype.kind not in "iufM":
        is_dated = all(re.match(r"\d{4}-\d\d", str(cell)) for cell in x)
        x = pd.to_datetime(x, format="ISO8601", errors="coerce") if is_dated else x
    if x.dtype.kind not in "iufM" or not np.isfinite(x).all():
        raise InputError("needs a date in every row of the column 'x', or a number in every row.")
    return x


def _validate_places(table: pd.DataFrame) -> None:
    is_placed = table["longitude"].between(-360, 360) & table["latitude"].between(-90, 90)
    is_sized = table["size"].between(0, np.inf, inclusive="left")
    if labels := table["label"][~(is_placed & is_sized)].tolist():
        raise InputError(
            "needs a longitude, a latitude from -90 to 90 and a size of at least 0 for "
            f"{labels[0]!r}."
        )


def _rings(outline: Any) -> tuple[tuple[tuple[float, float], ...], ...]:
    try:
        rings = tuple(tuple((float(x), float(y)) for x, y in ring) for ring in outline)
    except (TypeError, ValueError):
        rings = ((),)
    if not all(ring and np.isfinite(ring).all() for ring in rings):
        raise InputError("needs its outline as a list of rings of (longitude, latitude).")
    return rings
