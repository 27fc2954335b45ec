"""Setting a published figure beside our replication and the posterior, with a computed verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

COLUMNS = [
    *("claim", "published", "published_low", "published_high", "replicated"),
    *("mean", "q2.5", "q97.5", "verdict"),
]
_UNLEARNED = 0.8


@dataclass(frozen=True, eq=False)
class Claim:
    """One figure from a paper.

    ``posterior`` and ``prior`` are draws of the same quantity, and ``replicated`` is what the
    paper's own method gives in our hands. A plain count has no posterior, and is judged by
    ``replicated`` alone: ``not identified`` if our data do not hold it.
    """

    claim: str
    published: float
    posterior: Any = None
    prior: Any = None
    replicated: float | None = None
    published_low: float | None = None
    published_high: float | None = None

    @property
    def verdict(self) -> str:
        """``not identified`` if the posterior keeps over 80% of the prior's spread; otherwise
        ``supported`` if the 95% interval holds the published figure, and ``differs`` if not.
        """
        if self.posterior is None:
            if self.replicated is None:
                return "not identified"
            return "supported" if np.isclose(self.replicated, self.published) else "differs"
        if self.prior is not None and self._spread_kept() > _UNLEARNED:
            return "not identified"
        low, high = np.quantile(np.ravel(self.posterior), [0.025, 0.975])
        return "supported" if low <= self.published <= high else "differs"

    def _spread_kept(self) -> float:
        """The ratio of standard deviations; of logarithms, if the quantity is positive.

        On the natural scale a wide log-normal prior's spread is all in its far tail, and any
        posterior would look informed.
        """
        posterior, prior = np.ravel(self.posterior), np.ravel(self.prior)
        prior = prior[np.isfinite(prior)]
        if (posterior > 0).all() and (prior > 0).all():
            posterior, prior = np.log(posterior), np.log(prior)
        return float(posterior.std() / prior.std()) if np.ptp(prior) else np.inf


def claim_row(claim: Claim) -> dict[str, Any]:
    """The claim as a row of ``claims.csv``."""
    summary: list[Any] = [None] * 3
    if claim.posterior is not None:
        draws = np.ravel(claim.posterior)
        summary = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    figures = (
        claim.published,
        claim.published_low,
        claim.published_high,
        claim.replicated,
        *summary,
    )
    numbers = [None if figure is None else float(figure) for figure in figures]
    return dict(zip(COLUMNS, [claim.claim, *numbers, claim.verdict], strict=True))
