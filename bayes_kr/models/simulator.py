"""A user's own function as a model, for the methods that only need to simulate."""

import copy
import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_kr.core.priors import Prior, prior_or_value
from bayes_kr.errors import InputError
from bayes_kr.models.bound_simulator import SimulatorSpec

# Results use these for their own dimensions and columns.
_RESERVED = ("chain", "draw", "particle", "weight", "distance", "process_seed")


class Simulator:
    """A function that simulates the data, with priors, to be fitted by ``method="abc"``::

        def simulate(parameters, seed):
            return np.random.default_rng(seed).poisson(parameters["rate"], 30)


        model = kr.Simulator(simulate, {"rate": "Gamma(mu=10, sigma=5)"})

    Parameters
    ----------
    simulate
        Takes a dictionary of parameter values and an integer, from which all its randomness must
        come. It returns the data as they would be reported, noise included: an array
        ``[period]`` or ``[period, column]``, or a pandas object, which is aligned by its labels.
        For several series it returns a mapping by name, where any further entry, such as
        ``infections`` or ``rt``, is a daily trajectory. ``None`` gives up on a run, which rejects
        it. A generator may yield longer and longer outputs, and is stopped once a run is hopeless.
    priors
        For each parameter, a prior as in ``Model.parameter``, or a fixed value.
    summary
        Reduces a dictionary of arrays ``[period, column]``, by series, to the numbers that are
        compared: an array, or a mapping of named arrays. Periods not yet simulated are NaN, and
        so must be any number that depends on them. The default is totals over blocks of periods.
    """

    def __init__(
        self,
        simulate: Callable[[dict[str, Any], int], Any],
        priors: Mapping[str, Any],
        *,
        summary: Callable[[dict[str, np.ndarray]], Any] | None = None,
        name: str = "simulator",
    ) -> None:
        if not callable(simulate) or not (summary is None or callable(summary)):
            raise InputError("A simulator's simulate and summary must be functions.")
        if not isinstance(priors, Mapping) or not priors:
            raise InputError("priors must map names to priors, as in {'rate': 'HalfNormal(1)'}.")
        for key in priors:
            if not isinstance(key, str) or not key.isidentifier() or key in _RESERVED:
                raise InputError(
                    f"{key!r} cannot name a parameter. Use letters, digits and underscores, and "
                    f"none of {', '.join(_RESERVED)}."
                )
        self.name = str(name)
        self._simulate, self._summary = simulate, summary
        self._parameters = {key: prior_or_value(given) for key, given in priors.items()}

    def with_parameters(
        self, changes: Mapping[str, Any] | None = None, /, **more: Any
    ) -> "Simulator":
        """A copy with other priors or fixed values."""
        parameters = dict(self._parameters)
        for name, given in {**(changes or {}), **more}.items():
            if name not in self._parameters:
                raise InputError(
                    f"{self.name!r} has no parameter {name!r}; it has "
                    f"{', '.join(self._parameters)}."
                )
            parameters[name] = prior_or_value(given)
        changed = copy.copy(self)
        changed._parameters = parameters
        return changed

    def __repr__(self) -> str:
        # Do not change this text, because saved runs and checkpoints are matched against it.
        summary = _function_name(self._summary) if self._summary else "totals over blocks"
        lines = [
            f"Simulator {self.name}",
            f"  function: {_function_name(self._simulate)}",
            f"  summary: {summary}",
            "  parameters",
        ]
        for name, given in self._parameters.items():
            stated = f"~ {given.label}" if isinstance(given, Prior) else f"= {given.tolist()}"
            lines.append(f"    {name} {stated}")
        return "\n".join(lines)

    def _spec(self) -> SimulatorSpec:
        sources = [_source(function) for function in (self._simulate, self._summary)]
        checksum = hashlib.sha256(repr(sources).encode()).hexdigest()
        return SimulatorSpec(
            self.name, repr(self), checksum, self._simulate, self._summary, self._parameters
        )


def _function_name(function: Any) -> str:
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def _source(function: Any) -> str:
    try:
        return inspect.getsource(getattr(function, "func", function))
    except (OSError, TypeError):  # typed at a prompt, or not a plain function
        return ""
