"""Whether runs can be compared: the differences in their data, models and processes."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.analysis.observations import cases_of
from bayes_kr.errors import InputError
from bayes_kr.models.spec.format_1 import read_declaration, to_data
from bayes_kr.results.format_1 import failed_checks, traits_of

# The checks that a fit could pass with more draws or simulations.
_BUDGET_CHECKS = {"ess", "stability"}


def validate_same_data(runs: Mapping[str, xr.DataTree]) -> None:
    (first, expected), *others = ((label, cases_of(run)) for label, run in runs.items())
    for label, found in others:
        is_same = len(found) == len(expected) and all(
            one.counts.index.equals(other.counts.index)
            and np.array_equal(one.counts, other.counts, equal_nan=True)
            for one, other in zip(found.values(), expected.values(), strict=True)
        )
        if not is_same:
            raise InputError(
                f"The runs {first} and {label} were fitted to different counts or dates, so their "
                "estimates and scores cannot be compared. Fit both to the same data."
            )


def model_identity(record: Mapping[str, Any]) -> str:
    """Text that is the same for runs of one model with the same priors, whatever their process."""
    model = record["model"]
    if model["kind"] == "simulator":
        return str(model["description"] + model["source_sha256"])
    return json.dumps(to_data(replace(read_declaration(model), process=None)))


def status_of(record: dict[str, Any]) -> str:
    if not (failed := {check.id for check in failed_checks(record)}):
        return "passed its checks"
    return "ran out of budget" if failed <= _BUDGET_CHECKS else "failed its checks"


def cautions(records: Mapping[str, Any]) -> Iterator[str]:
    if len({model_identity(record) for record in records.values()}) > 1:
        yield "The runs differ in model or priors, so not every difference is due to the method."
    traits = {label: traits_of(record) for label, record in records.items()}
    if len({one.process for one in traits.values()}) > 1:
        listed = ", ".join(f"{label} {one.process}" for label, one in traits.items())
        yield f"The runs differ in process: {listed}. A stochastic process gives wider intervals."
    for label, one in traits.items():
        if one.draws == "ensemble" and one.held:
            yield (
                f"{label} cannot estimate a noise level, so it ran with {one.departures}. For a "
                "fair comparison, fix the same values for every method (--set)."
            )


def doubts(records: Mapping[str, Any]) -> Iterator[str]:
    for label, record in records.items():
        if checks := failed_checks(record):
            said = " ".join(f"{c.name}: {c.finding} {c.advice}" for c in checks)
            yield f"{label} {status_of(record)}. {said}"
