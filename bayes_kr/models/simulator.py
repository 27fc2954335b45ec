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
    """A model that is your own function, with priors for its parameters.

    It needs no likelihood, and is fitted with ``method="abc"``.

    Parameters
    ----------
    simulate : callable
        Called as ``simulate(parameters, seed)``, with a dictionary of parameter values and an
        integer. All its randomness must come from that seed. It returns the data as they would be
        reported, with their noise: an array ``[period]`` or ``[period, column]``, or a pandas
        object, which is aligned with the data by its labels.

        For several series, it returns a mapping by name. Any further entry, such as ``infections``
        or ``rt``, is kept as a daily trajectory. It may return ``None`` to reject a run. It may
        also be a generator that yields longer and longer outputs, and it is then stopped as soon
        as the run can no longer be accepted.
    priors : mapping
        For each parameter by name, a prior as in `Model.parameter`, or a fixed value.
    summary : callable, optional
        Computes the summary statistics that ABC compares. It takes a dictionary with an array
        ``[period, column]`` for each series, and returns an array or a mapping of named arrays.
        Periods that are not yet simulated are NaN, and any statistic that depends on them must be
        NaN too. The default statistics are totals over blocks of periods.
    name : str, default "simulator"
        The name of the model in reports and saved runs.

    Examples
    --------
    A branching process, fitted to data that are simulated from it:

    >>> import bayes_kr as kr
    >>> import numpy as np
    >>> import pandas as pd
    >>> def branching(parameters, seed):
    ...     rng, cases = np.random.default_rng(seed), [50]
    ...     for _ in range(9):
    ...         cases.append(rng.poisson(parameters["R"] * cases[-1]))
    ...     return np.array(cases)
    >>> model = kr.Simulator(branching, {"R": "Uniform(0.5, 2)"}, name="branching")
    >>> counts = pd.Series(branching({"R": 1.2}, 1), pd.date_range("2024-01-01", periods=10))
    >>> cases = kr.read_cases(counts, cumulative=False)
    >>> result = kr.fit(model, cases, method="abc", simulations=2000, workers=1, progress=False)
    >>> 1.1 < result["posterior"]["R"].median().item() < 1.3
    True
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
        """Return a copy of the simulator with other priors or fixed values.

        Parameters
        ----------
        changes : mapping, optional
            The new prior or value for each parameter, by name.
        **more : str, float or array-like
            The same, as keywords.

        Returns
        -------
        Simulator
            The changed copy. This simulator stays as it is.

        Examples
        --------
        >>> import bayes_kr as kr
        >>> import numpy as np
        >>> def arrivals(parameters, seed):
        ...     return np.random.default_rng(seed).poisson(parameters["rate"], 30)
        >>> model = kr.Simulator(arrivals, {"rate": "Gamma(mu=10, sigma=5)"})
        >>> print(model.with_parameters(rate=8))
        Simulator simulator
        ...
            rate = 8.0
        """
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
