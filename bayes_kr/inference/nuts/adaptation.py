"""Choosing the coordinates that each chain moves in, with the help of short pilot chains."""

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import ParameterVector
from bayes_kr.inference.nuts.chains import run_chains
from bayes_kr.inference.nuts.mean_hessian import averaged
from bayes_kr.inference.nuts.mode_search import Mode, recentred
from bayes_kr.inference.nuts.nutpie_adapter import Coordinates, Density
from bayes_kr.inference.nuts.reparam.transport_map import Straightening
from bayes_kr.inference.nuts.reparam.warp_u import Overlay
from bayes_kr.inference.optimize import is_large

# Modes that Laplace's approximation gives under a thousandth of the best one's mass are left out.
_NEGLIGIBLE_LOG_MASS = 7.0
_WALK_PILOT = {"tune": 150, "draws": 150, "maxdepth": 7}
_LARGE_PILOTS = [
    {"tune": 60, "draws": 40, "maxdepth": 6},
    {"tune": 80, "draws": 120, "maxdepth": 6},
]
# The first pilot mixes poorly, but finds coordinates in which the second does not.
_ROUNDS = 2
_SINGLE_PILOT = {"tune": 100, "draws": 500, "maxdepth": 5}
_OVERLAY_PILOT = {"tune": 100, "draws": 500, "maxdepth": 4}


def chain_homes(
    bound: BoundModel,
    density: Density,
    modes: list[Mode],
    chains: int,
    seed: np.random.SeedSequence,
    workers: int,
) -> list[Coordinates]:
    """One mode is straightened. Several are overlaid, so that every chain visits them all.

    Neither can be done with a random walk's funnel, so there the chains are dealt out to the modes.
    """

    def pilot_draws(home: Coordinates, **options: int) -> np.ndarray:
        (stream,) = seed.spawn(1)
        pilot = run_chains(density, [home] * 2, stream, workers, lambda _: None, **options)
        return pilot.points.reshape(-1, density.size)

    worthy = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE_LOG_MASS]
    vector, has_walk = (
        ParameterVector(bound.variables),
        any(u.is_innovation for u in bound.variables.values()),
    )
    if has_walk and is_large(vector):
        home = worthy[0].whitening
        for options in _LARGE_PILOTS:
            home = averaged(bound, density, home, pilot_draws(home, **options))
        return [home] * chains
    if has_walk:
        homes = [
            recentred(bound, density, mode, pilot_draws(mode.whitening, **_WALK_PILOT)).whitening
            for mode in worthy[:chains]
        ]
        return [homes[chain % len(homes)] for chain in range(chains)]
    if len(worthy) == 1:
        single = Straightening.of_normal(worthy[0].whitening.centre, worthy[0].whitening.basis)
        for _ in range(_ROUNDS):
            draws = pilot_draws(single, **_SINGLE_PILOT)
            single = Straightening.fitted(draws) if Straightening.can_learn_from(draws) else single
        return [single] * chains
    overlay = Overlay(
        np.array([mode.log_mass - worthy[0].log_mass for mode in worthy]),
        np.array([mode.whitening.centre for mode in worthy]),
        np.array([mode.whitening.basis for mode in worthy]),
    )
    # Straightening each of several modes as well brings divergences where they meet.
    draws = np.empty((0, density.size))
    for _ in range(_ROUNDS):
        draws = np.vstack([draws, pilot_draws(overlay, **_OVERLAY_PILOT)])
        overlay = overlay.refitted(draws)
    return [overlay] * chains
