"""A declaration as JSON data, in format 1.

The tables below are the format. They do not depend on the names of classes or attributes, so those
can change while every saved byte stays the same. Reading builds these records only, and so runs no
stored code. Expressions have their own table, in ``expressions``.
"""

from typing import Any

import numpy as np

from bayes_kr.core.priors import Prior, prior_or_value
from bayes_kr.errors import InputError
from bayes_kr.models.spec import declaration as records
from bayes_kr.models.spec import expressions
from bayes_kr.models.spec.delays import Delay

# Each stored record's name, its class, and its keys in their stored order.
RECORDS: dict[str, tuple[type, str]] = {
    "Declaration": (
        records.Declaration,
        "name patches start compartments parameters derived walks series flows travel initial "
        "observations renewal computed commuting process",
    ),
    "Parameter": (records.Parameter, "given axes"),
    "Flow": (records.Flow, "source target rate infection lag"),
    "Travel": (records.Travel, "compartments matrix"),
    "RandomWalk": (records.RandomWalk, "initial step_sd every per_patch usual_days reversion"),
    "Series": (records.Covariate, "dates values"),
    "Observation": (
        records.Observation,
        "flows size fraction noise dispersion trials delay truncation weekday observed_delays",
    ),
    "Delay": (Delay, "family arguments probabilities"),
    "Renewal": (records.Renewal, "generation_interval imported seed"),
    "Commuting": (records.Commuting, "journeys is_published serosurvey"),
    "Serosurvey": (records.Serosurvey, "start end tested positive"),
}
# The attribute that holds a key, where its name is not the key's.
ATTRIBUTES = {"series": "covariates"}
_STORED_AS = {kind: (name, keys.split()) for name, (kind, keys) in RECORDS.items()}


def to_data(item: Any) -> Any:
    """JSON-ready data. Anything but a list or a plain value is ``{kind: content}``."""
    if isinstance(item, Prior):
        return {"prior": str(item)}
    if isinstance(item, expressions.Expr):
        return {"expression": expressions.to_data(item)}
    if isinstance(item, np.ndarray):
        return {"array": item.tolist()}
    if isinstance(item, dict):
        return {"named": {name: to_data(value) for name, value in item.items()}}
    if isinstance(item, tuple):
        return [to_data(value) for value in item]
    if type(item) in _STORED_AS:
        name, keys = _STORED_AS[type(item)]
        return {name: {key: to_data(getattr(item, ATTRIBUTES.get(key, key))) for key in keys}}
    return item


def read_declaration(stored: Any) -> records.Declaration:
    """The declaration in the ``model`` entry of a run's record."""
    try:
        return _from_data(stored["declaration"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"The stored model cannot be read ({error}).") from None


def _from_data(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(_from_data(value) for value in data)
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    if kind in ("prior", "array"):
        return prior_or_value(content)
    if kind == "expression":
        return expressions.from_data(content)
    parts = {key: _from_data(value) for key, value in content.items()}
    if kind == "named":
        return parts
    return RECORDS[kind][0](**{ATTRIBUTES.get(key, key): part for key, part in parts.items()})
