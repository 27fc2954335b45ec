"""The counts that a run was fitted to, and the same counts over more or fewer dates."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.timeline import DAY, last_day
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec.declaration import Covariate
from bayes_kr.results.metadata import run_record


def cases_of(result: xr.DataTree) -> dict[str, Cases]:
    record, found = run_record(result), {}
    for name, about in record["data"].items():
        period = about["period_days"]
        dates = pd.date_range(about["first_date"], about["last_date"], freq=f"{period}D")
        counts = result["constant_data"][name].sel(date=dates).to_pandas()
        # A declared model's regions are its patches, whatever the file called them.
        counts = counts[about["regions"]] if record["model"]["kind"] == "simulator" else counts
        found[name] = Cases(pd.DataFrame(counts).rename_axis(index="date"), period)
    return found


def extended(cases: Cases, until: pd.Timestamp) -> Cases:
    """The counts, followed by blank periods up to the one that holds ``until``."""
    dates = pd.date_range(cases.counts.index[0], until, freq=f"{cases.period_days}D", name="date")
    return replace(cases, counts=cases.counts.reindex(dates))


def known_on(
    origin: pd.Timestamp, model: Any, series: Mapping[str, Cases], days: int | None = None
) -> tuple[Any, dict[str, Cases]]:
    """The model and the last ``days`` of the counts, without anything dated after ``origin``."""
    known = {}
    for name, cases in series.items():
        starts = cases.counts.index
        kept = starts + (cases.period_days - 1) * DAY <= origin
        if days:
            kept &= starts > origin - days * DAY
        if not kept.any():
            raise InputError(f"There are no counts of {name} up to {origin:%Y-%m-%d}.")
        known[name] = replace(cases, counts=cases.counts[kept])
    if (last := last_day(known.values())) != origin:
        raise InputError(
            f"A forecast must start at the end of a period of the data, but no period ends on "
            f"{origin:%Y-%m-%d}. The last one before that day ends on {last:%Y-%m-%d}."
        )
    if isinstance(model, Model):
        model = copy.deepcopy(model)
        covariates = declaration_of(model).covariates
        for name, given in covariates.items():
            if not (count := int(np.sum(pd.DatetimeIndex(given.dates) <= origin))):
                raise InputError(f"The covariate {name!r} begins after {origin:%Y-%m-%d}.")
            past = Covariate(given.dates[:count], given.values[:count])
            covariates[name] = held_until(origin, past)
    return model, known


def held_until(date: pd.Timestamp, given: Covariate) -> Covariate:
    """The covariate, with its last value repeated so that it reaches ``date``."""
    if pd.Timestamp(given.dates[-1]) >= date:
        return given
    values = np.vstack([given.values, given.values[-1:]])
    return Covariate((*given.dates, f"{date:%Y-%m-%d}"), values)
