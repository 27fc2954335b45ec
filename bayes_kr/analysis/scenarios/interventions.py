"""``kr.Change``, and its conversion to a daily scale and shift of each quantity."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import Values
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.latent.time_varying import adjustment_keys, adjustment_size
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec import builder
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.validation import names


@dataclass(frozen=True, eq=False)
class Change:
    """A change to one parameter of a model, such as an intervention, for ``kr.scenarios``.

    Give exactly one of ``set`` and ``scale``. Either may be a number, a list with a number for each
    region, a matrix, or an ``xarray.DataArray`` with a value for each draw.

    Parameters
    ----------
    name : str
        The parameter, random walk or covariate to change.
    set : float, array-like or xarray.DataArray, optional
        Its new value.
    scale : float, array-like or xarray.DataArray, optional
        A factor by which to multiply its value.
    start, end : str or date, optional
        The first and the last day on which the change applies. By default it applies to all the
        simulated days. It never alters the initial state.
    region : str, optional
        The one region in which the change applies. For a matrix, that is the region's row and
        column. By default it applies in every region.

    Raises
    ------
    InputError
        If both or neither of ``set`` and ``scale`` are given, or ``end`` is before ``start``.

    Examples
    --------
    Distancing that cuts transmission by 40% for four weeks:

    >>> import bayes_kr as kr
    >>> change = kr.Change("transmission_rate", scale=0.6, start="2024-02-01", end="2024-02-28")
    >>> print(change)
    transmission_rate times 0.6 from 2024-02-01 to 2024-02-28
    """

    name: str
    _: KW_ONLY
    set: Any = None
    scale: Any = None
    start: Any = None
    end: Any = None
    region: str | None = None

    def __post_init__(self) -> None:
        if (self.set is None) == (self.scale is None):
            raise InputError(f"A change of {self.name!r} takes one of set= and scale=.")
        for part in ("start", "end"):
            if (date := getattr(self, part)) is not None:
                object.__setattr__(self, part, builder.as_date(date, f"The {part} of a change"))
        if self.start and self.end and self.end < self.start:
            raise InputError(f"The change of {self.name!r} ends before it starts.")

    def __str__(self) -> str:
        amount = _given_amount(self)
        shown = f"{amount:g}" if isinstance(amount, int | float) else str(amount)
        if isinstance(amount, xr.DataArray):
            shown = f"each draw's {amount.name or 'own value'}"
        parts = [self.name, "times" if self.set is None else "set to", shown]
        parts += [f"in {self.region}"] if self.region else []
        dated = (("from", self.start), ("to", self.end))
        return " ".join(parts + [f"{word} {date:%Y-%m-%d}" for word, date in dated if date])


def _given_amount(change: Change) -> Any:
    return change.scale if change.set is None else change.set


def validate_name(declaration: Declaration, name: str) -> None:
    known = sorted(declaration.names_read_daily() - {*declaration.compartments, "t"})
    if name in declaration.quantities and name not in known:
        raise InputError(
            f"{name!r} is a compartment, or sets only the start, the noise or a delay, so it "
            f"cannot change on a date. These can: {', '.join(known)}."
        )
    if name not in known:
        raise names.unknown_name("parameter", name, known)


def validate_rates(model: Model, change: Change, values: Values) -> None:
    """Refuse a change that makes a rate negative at either extreme of the draws."""
    declaration, amounts = declaration_of(model), np.asarray(_given_amount(change), float)
    is_matrix = adjustment_size(declaration, change.name) > declaration.patch_count
    if is_matrix or change.name not in values:
        if (amounts < 0).any():
            raise InputError(f"With {change}, a rate would be negative.")
        return
    for extreme in (np.min, np.max):
        base = extreme(values[change.name]) if change.set is None else 1
        try:
            model.with_parameters({change.name: float(extreme(amounts)) * base})
        except InputError as error:
            raise InputError(f"With {change}: {error}") from None


def adjustments(
    bound: BoundDeclaration, adjusted: list[str], changes: list[Change], leading: dict[str, Any]
) -> dict[str, np.ndarray]:
    """A scale and a shift for each quantity in ``adjusted``, after ``changes`` in their order."""
    declaration, dates, found = bound.dynamics.declaration, bound.timeline.dates[1:], {}
    count = int(np.prod([len(labels) for labels in leading.values()]))
    for name in adjusted:
        size = adjustment_size(declaration, name)
        scale, shift = np.ones((1, len(dates), size)), np.zeros((1, len(dates), size))
        for change in (change for change in changes if change.name == name):
            holds = _days(change, dates)[:, None] & _cells(declaration, change, size)
            amount = _amount(declaration, change, size, leading)
            if change.set is None:
                scale, shift = (np.where(holds, part * amount, part) for part in (scale, shift))
            else:
                scale, shift = np.where(holds, 0.0, scale), np.where(holds, amount, shift)
        for key, part in zip(adjustment_keys(name), (scale, shift), strict=True):
            found[key] = np.broadcast_to(part, (count, len(dates), size))
    return found


def _days(change: Change, dates: pd.DatetimeIndex) -> np.ndarray:
    holds = (dates >= (change.start or dates[0])) & (dates <= (change.end or dates[-1]))
    if not holds.any():
        raise InputError(
            f"The change {change} falls outside the simulated days, {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}. Move it, or simulate further with --until (until= in Python)."
        )
    return np.asarray(holds)


def _cells(declaration: Declaration, change: Change, size: int) -> np.ndarray:
    """Which cells the change applies to. In a matrix, a region has its row and its column."""
    if change.region is None:
        return np.ones(size, bool)
    if change.region not in declaration.patches:
        raise names.unknown_name("patch", change.region, declaration.patches)
    own = np.array(declaration.patches) == change.region
    return own if size == len(own) else (own[:, None] | own).ravel()


def _amount(declaration: Declaration, change: Change, size: int, leading: dict) -> np.ndarray:
    """``[draw, day, cell]``, with length 1 on the axes along which it is constant."""
    given, patches = _given_amount(change), declaration.patch_count
    try:
        if isinstance(given, xr.DataArray):
            given = given.sel(region=list(declaration.patches)) if "region" in given.dims else given
            by_draw = given.sel(leading).transpose(*leading, ...).values.astype(float)
            amount = by_draw.reshape(-1, 1, *by_draw.shape[len(leading) :] or (1,))
        else:
            amount = np.asarray(given, float).reshape(1, 1, -1)
    except (KeyError, TypeError, ValueError):
        amount = np.array([np.nan])
    if amount.shape[-1] not in (1, size) or not np.isfinite(amount).all():
        several = "one for each region" if size == patches else "a matrix"
        raise InputError(
            f"The change of {change.name!r} needs a number, {several}, or a value for every draw."
        )
    return amount
