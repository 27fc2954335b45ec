"""Running nutpie's chains, each from its own start and with its own random stream."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow

from bayes_kr.inference.density import Density
from bayes_kr.inference.modes import Mode, recentred
from bayes_kr.models.problem import Problem

# Modes that Laplace's approximation gives under a thousandth of the best one's mass get no chain.
_NEGLIGIBLE_LOG_MASS = 7.0
# Starts are spread twice as widely as the approximation, so that R-hat can show a failure to mix.
_START_SPREAD = 2.0
_PILOT = {"tune": 150, "draws": 150, "maxdepth": 7}
_STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")


@dataclass(frozen=True)
class Chains:
    """Unconstrained ``points[chain, draw, coordinate]``, and ``statistics[name][chain, draw]``."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def modes_to_start_from(modes: list[Mode], chains: int) -> list[Mode]:
    worthy = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE_LOG_MASS]
    return [worthy[chain % len(worthy)] for chain in range(chains)]


def after_pilot_runs(
    problem: Problem,
    density: Density,
    modes: list[Mode],
    seed: np.random.SeedSequence,
    workers: int,
) -> list[Mode]:
    """Where there is a random walk, each mode recentred by two short chains of its own."""
    if not any(unknown.scale for unknown in problem.unknowns.values()):
        return modes
    improved = {}
    for mode in modes:
        if id(mode) not in improved:
            (stream,) = seed.spawn(1)
            pilot = run_chains(density, [mode] * 2, stream, workers, lambda _: None, **_PILOT)
            improved[id(mode)] = recentred(problem, density, mode, np.vstack(list(pilot.points)))
    return [improved[id(mode)] for mode in modes]


def run_chains(
    density: Density,
    modes: list[Mode],
    seed: np.random.SeedSequence,
    workers: int,
    advance: Callable[[int], None],
    **options: Any,
) -> Chains:
    """One chain around each of ``modes``, ``workers`` at a time; ``options`` go to nutpie."""
    done = [0] * len(modes)
    density.entry_point  # noqa: B018 - compiled here, before the threads need it
    seeds = seed.generate_state(len(modes))
    stop = threading.Event()

    def run(chain: int) -> Any:
        def starting_point(stream: int) -> np.ndarray:
            return _START_SPREAD * np.random.default_rng(stream).standard_normal(density.size)

        def note(progress: list[Any]) -> None:
            done[chain] = progress[0].finished_draws

        sampler = nutpie.sample(
            density.for_nutpie(modes[chain].whitening, starting_point),
            chains=1,
            cores=1,
            seed=int(seeds[chain]),
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=note,
            **options,
        )
        while not stop.is_set():
            with suppress(TimeoutError):
                return _unpack(sampler.wait(timeout=0.2), modes[chain])
        return sampler.cancel()

    with ThreadPoolExecutor(workers) as pool:
        try:
            runs = [pool.submit(run, chain) for chain in range(len(modes))]
            while wait(runs, timeout=0.1).not_done:
                advance(sum(done))
        finally:
            stop.set()  # so that Ctrl-C does not wait for the chains
    parts = [finished.result() for finished in runs]
    statistics = {name: np.stack([part[1][name] for part in parts]) for name in parts[0][1]}
    return Chains(np.stack([part[0] for part in parts]), statistics)


def _unpack(trace: Any, mode: Mode) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    (draws,), (table,) = trace.get_arrow_trace()
    kept = ~table.column("tuning").to_numpy()
    flat = pyarrow.array(draws.column("z")).flatten().to_numpy()
    points, log_jacobian = mode.whitening.points(flat.reshape(len(kept), -1)[kept])
    statistics = {name: np.array(table.column(name).to_numpy()[kept]) for name in _STATISTICS}
    statistics["lp"] = statistics.pop("logp") - log_jacobian
    return points, statistics
