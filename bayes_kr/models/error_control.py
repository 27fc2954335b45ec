"""Solving a model with a step short enough for its rates, and saying where none is."""

import warnings

import numpy as np

from bayes_kr.core.arrays import Labelled, Values, draw_count
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration

_FEWEST_STEPS, _MOST_STEPS, _MOST_FORECAST_STEPS = 16, 1024, 256
# Allowed between a step and one twice as long; the shorter one's error is 15 times smaller.
_RELATIVE_CHANGE = 1e-4
# A quantity that has died away is judged against its own peak, and one that has barely begun
# against the largest quantity of all.
_SHARE_OF_PEAK, _SHARE_OF_LARGEST = 1e-3, 1e-8
# Likewise, but as a share of the whole path's peak.
_PAIRED_CHANGE = 1e-3
_NEGATIVE = -1e-6
_DEPLETED = 0.5
# These follow from the state, and may be undefined while it is right.
_NOT_JUDGED = ("rt", "rt_overall")


def accurate_paths(bound: BoundDeclaration, draws: Values) -> Labelled:
    """Trajectories and ``NAME_expected``, ``[draw, day, ...]``, for a model on daily dates.

    The step is halved until a halving changes nothing. Each day keeps the first solution that is
    accurate up to that day, so no value depends on what happens later, and two scenarios agree
    exactly until they differ. Other days are NaN.
    """
    values, steps = bound.completed(draws), _FEWEST_STEPS
    coarse, fine = (_paths(bound, values, each) for each in (steps // 2, steps))
    paths = {name: (dims, np.array(path)) for name, (dims, path) in fine.items()}
    is_accurate = _agree_so_far(coarse, fine)
    rows = np.arange(len(is_accurate))
    while steps < _MOST_STEPS and (still := ~is_accurate[rows, -1]).any():
        steps, rows = 2 * steps, rows[still]
        coarse = {name: (dims, path[still]) for name, (dims, path) in fine.items()}
        fine = _paths(bound, {name: value[rows] for name, value in values.items()}, steps)
        draw, day = np.nonzero(_agree_so_far(coarse, fine) & ~is_accurate[rows])
        for name, (_, path) in fine.items():
            paths[name][1][rows[draw], day] = path[draw, day]
        is_accurate[rows[draw], day] = True
    for _, path in paths.values():
        path[~is_accurate] = np.nan
    _report_unsettled(bound, is_accurate)
    _report_negative(bound, paths)
    for message in emptied_patches(bound, paths):
        warnings.warn(message, stacklevel=4)
    return paths


def paired_paths(bound: BoundDeclaration, *pair: Values) -> list[dict[str, np.ndarray]]:
    """Expected series and infections, ``[draw, day, region]``, for each of two sets of values.

    A draw takes the same step in both, so they differ by exactly zero wherever their rates have not
    yet differed. That step is halved until both are accurate.
    """
    steps, rows = 2, np.arange(draw_count(pair[0]))
    found = coarse = [bound.with_steps(steps).incidences(values) for values in pair]
    while len(rows):
        if steps >= _MOST_STEPS:
            raise InputError(
                f"{len(rows)} draws cannot be solved, even in {_MOST_STEPS} steps a day. An "
                "initial size is negative, a rate is faster than about 1,000 a day per head, or "
                "the epidemic grows without limit. Try a smaller change, or fewer days."
            )
        steps *= 2
        finer = bound.with_steps(steps)
        fine = [finer.incidences({k: v[rows] for k, v in values.items()}) for values in pair]
        moving = np.zeros(len(rows), bool)
        for kept, before, after in zip(found, coarse, fine, strict=True):
            for name, path in after.items():
                with np.errstate(invalid="ignore"):
                    change = np.abs(path - before[name]).max(axis=1)
                    limit = _PAIRED_CHANGE * np.abs(path).max(axis=1) + 1e-9
                moving |= ~((change <= limit) & np.isfinite(limit)).all(axis=1)
                kept[name][rows] = path
        rows, coarse = rows[moving], [{k: v[moving] for k, v in one.items()} for one in fine]
    return found


def settled(bound: BoundDeclaration, values: Values) -> BoundDeclaration:
    """The model with its solver step halved until 99% of draws change by less than 1%.

    A forecast needs this, because the fit's own step was checked on the days with data alone.
    """
    if not bound.steps_per_day:
        return bound
    steps, coarse = 4, bound.with_steps(2).expected(values)
    while steps < _MOST_FORECAST_STEPS:
        fine = bound.with_steps(steps).expected(values)
        close = [np.isclose(coarse[k], fine[k], 0.01, 0.01).all(axis=(1, 2)) for k in fine]
        if np.mean(np.all(close, axis=0)) >= 0.99:
            break
        steps, coarse = 2 * steps, fine
    return bound.with_steps(steps)


def _paths(bound: BoundDeclaration, values: Values, steps: int) -> Labelled:
    bound = bound.with_steps(steps)
    first = bound.timeline.lead + 1
    found = {k: (dims, path[:, first:]) for k, (dims, path) in bound.trajectories(values).items()}
    for name, expected in bound.expected(values).items():
        found[f"{name}_expected"] = (("date", "region"), expected)
    return found


def _agree_so_far(coarse: Labelled, fine: Labelled) -> np.ndarray:
    """``[draw, day]``: whether the two solutions agree on this day and on every earlier one."""
    judged = [name for name in fine if name not in _NOT_JUDGED]
    before, after = (np.dstack([paths[name][1] for name in judged]) for paths in (coarse, fine))
    with np.errstate(all="ignore"):
        peak = np.maximum.accumulate(np.abs(after), axis=1)
        floor = _SHARE_OF_PEAK * peak + _SHARE_OF_LARGEST * peak.max(axis=2, keepdims=True)
        close = np.abs(after - before) <= _RELATIVE_CHANGE * (np.abs(after) + floor)
    return np.logical_and.accumulate((close & np.isfinite(after)).all(axis=2), axis=1)


def _report_unsettled(bound: BoundDeclaration, is_accurate: np.ndarray) -> None:
    if is_accurate.all():
        return
    message = (
        f"The model cannot be solved {_where(bound, ~is_accurate)}, even in {_MOST_STEPS} steps a "
        "day. An initial size is negative, a rate is undefined (as when a patch empties), or a "
        "rate is faster than about 100 a day per head."
    )
    if not is_accurate.any():
        raise InputError(message)
    warnings.warn(f"{message} Those values are NaN.", stacklevel=5)


def _report_negative(bound: BoundDeclaration, paths: Labelled) -> None:
    for name in bound.dynamics.compartments:
        path = paths[name][1]
        peak = np.fmax.accumulate(np.abs(path), axis=1)
        if (negative := (path < _NEGATIVE * (1 + peak)).any(axis=2)).any():
            warnings.warn(
                f"{name} is negative {_where(bound, negative)}: a flow takes more "
                "people than it holds. Later values mean nothing.",
                stacklevel=5,
            )
            return


def emptied_patches(bound: BoundDeclaration, paths: Labelled) -> list[str]:
    """A sentence on each patch whose share of all the people collapses, as by unequal travel."""
    regions = bound.coords["region"]
    if len(regions) == 1:
        return []
    with np.errstate(all="ignore"):
        people = np.sum([paths[name][1] for name in bound.dynamics.compartments], axis=0)
        share = people / people.sum(axis=2, keepdims=True)
    dates = bound.timeline.dates[-share.shape[1] :]
    emptied = (share < _DEPLETED * share[:, :1]).any(axis=0)
    return [
        f"{region} has lost half of its people by {dates[days.argmax()]:%Y-%m-%d}, "
        "so its counts fall because it empties."
        for region, days in zip(regions, emptied.T, strict=True)
        if days.any()
    ]


def _where(bound: BoundDeclaration, faulty: np.ndarray) -> str:
    first = bound.timeline.reported_dates[int(faulty.any(axis=0).argmax())]
    share = f" in {faulty.any(axis=1).sum()} of {len(faulty)} draws" if len(faulty) > 1 else ""
    return f"from {first:%Y-%m-%d}{share}"
