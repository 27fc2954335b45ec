"""Running nutpie's chains, each from its own start and with its own random stream."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow

from bayes_kr.inference.nuts.nutpie_adapter import Coordinates, Density
from bayes_kr.inference.nuts.reparam.warp_u import Overlay
from bayes_kr.parallel import Report, thread_map

# Starts are spread twice as widely as the approximation, so that R-hat can show a failure to mix.
_START_SPREAD = 2.0
# nutpie's statistics, by the names under which ArviZ and PyMC look for them.
_STATISTICS = {name: name for name in ("diverging", "energy", "logp", "n_steps", "step_size")} | {
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


@dataclass(frozen=True)
class Chains:
    """Unconstrained ``points[chain, draw, coordinate]``, and ``statistics[name][chain, draw]``."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def run_chains(
    density: Density,
    homes: list[Coordinates],
    seed: np.random.SeedSequence,
    workers: int,
    advance: Callable[[int], None],
    **options: Any,
) -> Chains:
    """One chain in each of ``homes``, ``workers`` at a time; ``options`` go to nutpie."""
    density.entry_point(homes[0])  # compiled here, before the threads need it
    seeds = seed.generate_state(len(homes))

    def starting_point(stream: int) -> np.ndarray:
        return _START_SPREAD * np.random.default_rng(stream).standard_normal(density.size)

    def run(chain: int, report: Report) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        done = 0

        def note(progress: list[Any]) -> None:
            nonlocal done
            done = progress[0].finished_draws

        sampler = nutpie.sample(
            density.for_nutpie(homes[chain], starting_point),
            chains=1,
            cores=1,
            seed=int(seeds[chain]),
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=note,
            **options,
        )
        while True:
            with suppress(TimeoutError):
                return _unpack(sampler.wait(timeout=0.2), homes[chain], density, seeds[chain])
            try:
                report(done)
            except Exception:
                sampler.cancel()
                raise

    parts = thread_map(run, len(homes), workers, advance)
    statistics = {name: np.stack([part[1][name] for part in parts]) for name in parts[0][1]}
    return Chains(np.stack([part[0] for part in parts]), statistics)


def _unpack(
    trace: Any, home: Coordinates, density: Density, seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    (draws,), (table,) = trace.get_arrow_trace()
    kept = ~table.column("tuning").to_numpy()
    flat = pyarrow.array(draws.column("z")).flatten().to_numpy()
    whitened = flat.reshape(len(kept), -1)[kept]
    statistics = {k: np.array(table.column(own).to_numpy()[kept]) for k, own in _STATISTICS.items()}
    sampled_density = statistics.pop("logp")
    if isinstance(home, Overlay):
        points, statistics["lp"] = home.chosen(whitened, density, np.random.default_rng(seed))
    else:
        points, log_jacobian = home.points(whitened)
        statistics["lp"] = sampled_density - log_jacobian
    return points, statistics
