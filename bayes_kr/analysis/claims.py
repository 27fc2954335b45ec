"""Setting a published figure beside our replication and the posterior, with a computed verdict."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_kr.errors import InputError

COLUMNS = [
    *("claim", "published", "published_low", "published_high", "replicated"),
    *("mean", "q2.5", "q97.5", "verdict"),
]
# A posterior is still the prior if it keeps this share of the prior's standard deviation, and its
# mean has moved by less than this many of them.
_SPREAD_KEPT, _CENTRE_MOVED = 0.8, 0.5
# An interval whose ends differ by more than this factor is too wide to test a figure.
_WIDEST_RATIO = 3


@dataclass(frozen=True, eq=False)
class Claim:
    """One figure from a paper, with our estimate of the same quantity.

    Parameters
    ----------
    claim
        The name of the figure.
    published, published_low, published_high
        The paper's value, and the ends of its interval if it gives one.
    posterior, prior
        Draws of the quantity. Without ``posterior`` the claim is a check of the inputs, such as a
        count of cases. Reports list those apart, and leave them out of their tally.
    replicated
        The value that the paper's own method gives when we run it.
    threshold
        The value that would reverse the paper's point, such as a reproduction number of 1.
    recoverable
        False if fits to simulated data show that the estimate does not follow the true value.

    Raises
    ------
    InputError
        If ``published`` is not a number, or ``posterior`` is not an array of draws without NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_kr as kr
    >>> draws = np.linspace(0.8, 1.8, 1000)
    >>> kr.Claim("R0", 1.5, draws).verdict
    'supported'
    >>> kr.Claim("R0", 1.5, draws, threshold=1).verdict
    'compatible'
    """

    claim: str
    published: float
    posterior: Any = None
    prior: Any = None
    replicated: float | None = None
    published_low: float | None = None
    published_high: float | None = None
    _: KW_ONLY
    threshold: float | None = None
    recoverable: bool = True

    def __post_init__(self) -> None:
        if self.posterior is None:
            return
        published, draws = _numbers(self.published), _numbers(self.posterior)
        if published.size != 1 or np.isnan(published).any():
            raise InputError(
                f"The published value of {self.claim!r} is {self.published!r}. Give one number."
            )
        if draws.size < 3:
            raise InputError(
                f"The posterior of {self.claim!r} is not an array of draws. Give the draws "
                "themselves, and not an estimate or the ends of an interval."
            )
        if missing := int(np.isnan(draws).sum()):
            raise InputError(
                f"{missing} of the {draws.size} posterior draws of {self.claim!r} are NaN, so it "
                "has no interval. Find out why, and correct or remove those draws."
            )

    @property
    def verdict(self) -> str:
        """The first of these that applies.

        ``not identified``: the posterior is still the prior, or the quantity is not recoverable.
        ``differs``: the published value is outside the 95% interval.
        ``compatible``: the interval's ends differ over threefold, or it holds ``threshold``.
        ``supported``: the published value is inside a narrower interval.

        A claim without a posterior is ``supported`` if ``replicated`` equals the published value,
        ``differs`` if it does not, and is ``not identified`` if there is no ``replicated``.
        """
        if self.posterior is None:
            if self.replicated is None:
                return "not identified"
            return "supported" if np.isclose(self.replicated, self.published) else "differs"
        if not self.recoverable or self._is_still_the_prior():
            return "not identified"
        low, high = np.quantile(np.ravel(self.posterior), [0.025, 0.975])
        if not low <= self.published <= high:
            return "differs"
        holds_threshold = self.threshold is not None and low <= self.threshold <= high
        return "compatible" if holds_threshold or _is_wide(low, high) else "supported"

    def _is_still_the_prior(self) -> bool:
        """A positive quantity is judged on the log scale.

        On the natural scale a wide log-normal prior's spread is all in its far tail, and any
        posterior would look informed.
        """
        if self.prior is None:
            return False
        posterior, prior = np.ravel(self.posterior), np.ravel(self.prior)
        prior = prior[np.isfinite(prior)]
        if not np.ptp(prior):  # a fixed value is an assumption
            return True
        if (posterior > 0).all() and (prior > 0).all():
            posterior, prior = np.log(posterior), np.log(prior)
        moved = abs(posterior.mean() - prior.mean()) / prior.std()
        return bool(posterior.std() / prior.std() > _SPREAD_KEPT and moved < _CENTRE_MOVED)


def _numbers(given: Any) -> np.ndarray:
    """The values as flat floats, or none if they are text or not numbers."""
    try:
        return np.empty(0) if isinstance(given, str) else np.ravel(given).astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _is_wide(low: float, high: float) -> bool:
    """An interval that holds both signs is wide, because it does not even test the sign."""
    nearer, farther = sorted([abs(low), abs(high)])
    return bool(low < 0 < high or farther > _WIDEST_RATIO * nearer)


def claim_row(claim: Claim) -> dict[str, Any]:
    """The claim as a row of ``claims.csv``, and the median that reports show."""
    given = claim.published, claim.published_low, claim.published_high, claim.replicated
    summary: list[Any] = [None] * 4
    if claim.posterior is not None:
        draws = np.ravel(claim.posterior)
        summary = [draws.mean(), *np.quantile(draws, [0.025, 0.975]), np.median(draws)]
    *numbers, median = (None if one is None else float(one) for one in (*given, *summary))
    return dict(zip(COLUMNS, [claim.claim, *numbers, claim.verdict], strict=True)) | {"q50": median}
