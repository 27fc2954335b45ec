"""Choosing the reparameterisation of each chain, and fitting it to short pilot chains."""

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.inference.nuts.logp import LogDensity
from bayes_kr.inference.nuts.mean_hessian import mean_hessian_preconditioner
from bayes_kr.inference.nuts.mode_search import Mode, recentred
from bayes_kr.inference.nuts.nutpie_adapter import Transform, run_chains
from bayes_kr.inference.nuts.reparam.transport_map import TransportMap
from bayes_kr.inference.nuts.reparam.warp_u import WarpU
from bayes_kr.inference.optimize import is_large

# A mode is left out if its mass, by Laplace's approximation, is under a thousandth of the largest.
_NEGLIGIBLE_LOG_MASS = 7.0
_WALK_PILOT = {"tune": 150, "draws": 150, "maxdepth": 7}
_LARGE_PILOTS = [
    {"tune": 60, "draws": 40, "maxdepth": 6},
    {"tune": 80, "draws": 120, "maxdepth": 6},
]
# The first pilot mixes poorly, but it gives a transform under which the second mixes well.
_ROUNDS = 2
_TRANSPORT_PILOT = {"tune": 100, "draws": 500, "maxdepth": 5}
_WARP_PILOT = {"tune": 100, "draws": 500, "maxdepth": 4}


def chain_transforms(
    bound: BoundModel,
    density: LogDensity,
    modes: list[Mode],
    chains: int,
    seed: np.random.SeedSequence,
    workers: int,
) -> list[Transform]:
    """Choose a transform for each chain.

    With one mode, fit a transport map. With several, use Warp-U, so that every chain visits all the
    modes. Neither handles a random walk's funnel. In that case, assign the chains to the modes in
    turn, and precondition each by its Laplace approximation.
    """

    def pilot_draws(transform: Transform, options: dict[str, int]) -> np.ndarray:
        (stream,) = seed.spawn(1)
        pilot = run_chains(density, [transform] * 2, stream, workers, lambda _: None, options)
        return pilot.pooled

    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE_LOG_MASS]
    best, has_walk = modes[0].preconditioner, any(v.is_innovation for v in bound.variables.values())
    if has_walk and is_large(density.vector):
        for options in _LARGE_PILOTS:
            best = mean_hessian_preconditioner(bound, density, best, pilot_draws(best, options))
        return [best] * chains
    if has_walk:
        by_mode = [
            recentred(density, mode, pilot_draws(mode.preconditioner, _WALK_PILOT))
            for mode in modes[:chains]
        ]
        return [by_mode[chain % len(by_mode)] for chain in range(chains)]
    if len(modes) == 1:
        transport = TransportMap.of_normal(best.centre, best.basis)
        for _ in range(_ROUNDS):
            if TransportMap.can_learn_from(draws := pilot_draws(transport, _TRANSPORT_PILOT)):
                transport = TransportMap.fitted(draws)
        return [transport] * chains
    warp = WarpU(
        np.array([mode.log_mass - modes[0].log_mass for mode in modes]),
        np.array([mode.preconditioner.centre for mode in modes]),
        np.array([mode.preconditioner.basis for mode in modes]),
    )
    # A transport map for each mode as well would cause divergences where the modes meet.
    draws = np.empty((0, density.vector.size))
    for _ in range(_ROUNDS):
        draws = np.vstack([draws, pilot_draws(warp, _WARP_PILOT)])
        warp = warp.refitted(draws)
    return [warp] * chains
