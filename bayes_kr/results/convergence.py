"""Diagnostics of MCMC chains: R-hat, effective sample size, divergences and separate modes."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy.sparse.csgraph import connected_components

from bayes_kr.results.diagnostics import LEAST_ESS, R_HAT_LIMIT, Check

# Two chains whose R-hat is this large hardly overlap.
_SEPARATE_R_HAT = 1.5


@dataclass(frozen=True)
class Convergence:
    """The worst value of each diagnostic, and the variable that has it."""

    r_hat: float
    r_hat_of: str
    ess_bulk: float
    ess_bulk_of: str
    ess_tail: float
    divergences: int

    @classmethod
    def of(cls, chains: dict[str, np.ndarray], diverging: np.ndarray) -> "Convergence":
        """``chains`` holds arrays ``[chain, draw, ...]``."""
        r_hat = {name: _r_hat(draws) for name, draws in chains.items()}
        bulk = {name: _ess(draws, method="bulk") for name, draws in chains.items()}
        tail = min(_ess(draws, method="tail", prob=(0.05, 0.95)) for draws in chains.values())
        highest, lowest = max(r_hat, key=r_hat.__getitem__), min(bulk, key=bulk.__getitem__)
        return cls(r_hat[highest], highest, bulk[lowest], lowest, tail, int(diverging.sum()))

    @property
    def has_mixed(self) -> bool:
        return self.r_hat <= R_HAT_LIMIT and min(self.ess_bulk, self.ess_tail) >= LEAST_ESS

    def mixing_checks(self, mode_count: int = 1) -> list[Check]:
        disagreement = (
            f"The chains are in {mode_count} separate modes, so pooled intervals are not valid. "
            "Read each mode on its own. Exclude one by a prior only if other evidence rules it out."
            if mode_count > 1
            else "The chains disagree. Run longer (--draws, --tune); if that fails, the data do "
            "not determine this parameter, so fix it (--set) or narrow its prior (--prior)."
        )
        return [
            Check(
                "r_hat",
                "R-hat",
                self.r_hat <= R_HAT_LIMIT,
                f"The largest is {self.r_hat:.3f} ({self.r_hat_of}); the limit is {R_HAT_LIMIT}.",
                disagreement,
            ),
            Check(
                "ess",
                "Effective sample size",
                min(self.ess_bulk, self.ess_tail) >= LEAST_ESS,
                f"The smallest is {self.ess_bulk:.0f} in the bulk ({self.ess_bulk_of}) and "
                f"{self.ess_tail:.0f} in the tails; each needs {LEAST_ESS}.",
                "More draws will not help while the chains are in separate modes."
                if mode_count > 1
                else "There are too few independent draws for stable 95% intervals. Raise --draws.",
            ),
        ]

    def checks(self, mode_count: int) -> list[Check]:
        return [
            *self.mixing_checks(mode_count),
            Check(
                "divergences",
                "Divergences",
                self.divergences == 0,
                f"{self.divergences} after warm-up; there should be none.",
                "The sampler could not follow part of the posterior. Raise --target-accept towards "
                "0.999, or narrow the priors of parameters whose pairs plot shows the divergences.",
            ),
        ]


def separate_modes(chains: dict[str, np.ndarray]) -> list[list[int]]:
    """Group the chains by mode. Two chains share a mode if they overlap in every variable."""
    count = len(next(iter(chains.values())))
    overlap = np.eye(count)
    for pair in combinations(range(count), 2):
        overlap[pair] = max(_r_hat(one[list(pair)]) for one in chains.values()) < _SEPARATE_R_HAT
    groups, group_of = connected_components(overlap, directed=False)
    return [np.flatnonzero(group_of == group).tolist() for group in range(groups)]


def _r_hat(draws: np.ndarray) -> float:
    if len(draws) == 1:  # the two halves of a single chain are compared
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, *draws.shape[2:])
    with np.errstate(all="ignore"):
        found = array_stats.rhat(draws, chain_axis=0, draw_axis=1)
    return float(np.nan_to_num(found, nan=99.0, posinf=99.0).max())


def _ess(draws: np.ndarray, **options: Any) -> float:
    with np.errstate(all="ignore"):
        found = array_stats.ess(draws, chain_axis=0, draw_axis=1, **options)
    return float(np.nan_to_num(found).min())
