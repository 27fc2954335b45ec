"""A published figure, compared with our replication of it and with our posterior."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_kr.errors import InputError

COLUMNS = [
    *("claim", "published", "published_low", "published_high", "replicated"),
    *("mean", "q2.5", "q97.5", "verdict"),
]
# A posterior is still the prior if it keeps this share of the prior's standard deviation, and its
# mean has moved by less than this many prior standard deviations.
_SPREAD_KEPT, _CENTRE_MOVED = 0.8, 0.5
# An interval whose ends differ by more than this factor is too wide to test a figure.
_WIDEST_RATIO = 3


@dataclass(frozen=True, eq=False)
class Claim:
    """A figure from a published paper, with your estimate of the same quantity.

    Pass a list of claims to ``kr.save(claims=...)``. The report then lists each claim with its
    ``verdict``, and so does the file ``claims.csv``.

    Parameters
    ----------
    claim : str
        The name of the figure, such as "R0 before the lockdown".
    published : float
        The value in the paper.
    posterior : array-like, optional
        Posterior draws of the quantity. Without them, the claim is a test of the inputs, such as a
        count of cases. Reports list such claims apart, and leave them out of the count of verdicts.
    prior : array-like, optional
        Prior draws of the quantity. They show whether the data taught anything about it.
    replicated : float, optional
        The value that you get when you run the paper's own method.
    published_low, published_high : float, optional
        The ends of the paper's interval, if it gives one.
    threshold : float, optional
        The value that would reverse the paper's conclusion, such as a reproduction number of 1.
    recoverable : bool, default True
        Set this to False if fits to simulated data show that the estimate does not follow the true
        value.

    Raises
    ------
    InputError
        If ``published`` is not a number, or ``posterior`` is not an array of draws without NaN.

    Examples
    --------
    The published R0 of 1.5 is inside the 95% interval of these made-up draws. But the interval also
    holds 1, so the draws do not confirm that the epidemic was growing.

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
        """The verdict on the published value, which is the first of these that applies.

        - ``"not identified"``: the posterior is much like the prior, or ``recoverable`` is False.
        - ``"differs"``: the published value is outside the 95% interval.
        - ``"compatible"``: the interval holds ``threshold`` or both signs, or one of its ends is
          over three times the other.
        - ``"supported"``: the published value is inside a narrower interval.

        A claim without a posterior is ``"supported"`` if ``replicated`` equals the published value,
        ``"differs"`` if it does not, and ``"not identified"`` if there is no ``replicated``.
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
        """Whether the data changed the prior little. A positive quantity is on the log scale.

        On the natural scale, most of the variance of a wide log-normal prior comes from its far
        tail, so any posterior would look much narrower than the prior.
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
    """The values as a flat array of floats, which is empty if they are not numbers."""
    try:
        return np.empty(0) if isinstance(given, str) else np.ravel(given).astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _is_wide(low: float, high: float) -> bool:
    """An interval that holds zero counts as wide, because it does not even test the sign."""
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
