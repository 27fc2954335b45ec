"""What a method returns, and what the rest of the library may ask about a result."""

from dataclasses import dataclass, field
from typing import Any, Literal

import xarray as xr

from bayes_kr.results.diagnostics import Check


@dataclass(frozen=True)
class Traits:
    """How to treat a result. Analyses and reports read this, and never the name of the method.

    ``draws`` says what the posterior's draws are, and so which diagnostics apply: Markov chains,
    ``weighted`` particles that were resampled, the members of ensembles, quantiles of an ``exact``
    posterior, or an approximation around a ``point`` estimate.

    ``continuation`` says how a forecast goes on. With ``replay``, each draw gives its whole
    epidemic again, so scenarios are possible too. Otherwise the method's own ``forecast`` starts
    from a saved ``state``, or from the ``last_estimate`` of Rt.
    """

    draws: Literal["mcmc", "weighted", "ensemble", "exact", "point"]
    continuation: Literal["replay", "state", "last_estimate"]
    # In words, what the method had to fix or leave out; and the variables it did not estimate.
    departures: str = ""
    held: tuple[str, ...] = ()
    # The effective sample size of weighted particles.
    effective_size: float | None = None
    # ``fit`` fills these in: the method as it is called in a sentence, and the process.
    label: str = ""
    process: str = ""


@dataclass
class FitResult:
    """``groups`` become the ``DataTree``, and ``details`` the method's entries in the record."""

    traits: Traits
    groups: dict[str, xr.Dataset]
    checks: list[Check] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
