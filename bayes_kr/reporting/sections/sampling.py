"""How the sampler behaved: the checks, and rank, energy and pairs plots."""

from itertools import combinations
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Table, Topic
from bayes_kr.reporting.fit_view import FitView, evenly
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.plots.plotting import GREY, RED
from bayes_kr.results.diagnostics import LEAST_ESS, R_HAT_LIMIT

_MOST_PANELS = 6
_MOST_RANKED = 40
_RANKS = np.linspace(0, 1, 61)
_MOST_POINTS = 1500
_MOST_DIVERGENCES = 200
# Betancourt (2016), Diagnosing suboptimal cotangent disintegrations.
_LEAST_BFMI = 0.3


def topics(fit: FitView) -> list[Topic]:
    found, statistics = [_checks(fit)], fit.group("sample_stats")
    if statistics and fit.varying:
        found.append(_ranks(fit))
    if "energy" in statistics:
        found.append(_energy(fit, statistics["energy"].values))
    sampled = [label for label in fit.varying if fit.variable_of[label] in fit.record["priors"]]
    if "diverging" in statistics and len(sampled) > 1:
        found.append(_pairs(fit, sampled, statistics["diverging"].values.astype(bool).ravel()))
    return found


def _checks(fit: FitView) -> Topic:
    checks = fit.record["verdict"]["checks"]
    outcomes = {True: Cell("Passed", tone="good"), False: Cell("Failed", tone="bad")}
    rows = [[check["name"], outcomes[check["passed"]], check["finding"]] for check in checks]
    tables = [Table(["Check", "Result", "Finding"], rows, prose=["Result", "Finding"])]
    shows = [f"{sum(check['passed'] for check in checks)} of {len(checks)} checks passed."]
    if fit.has("sample_stats"):
        chains, draws = (fit.group("posterior").sizes[dim] for dim in ("chain", "draw"))
        shows[0] += f" The run has {formatting.counted(chains, 'chain')} of {draws:,} draws."
    mixing = ["Largest R-hat", "Least bulk ESS", "Least tail ESS", "Divergences"]
    if modes := fit.record.get("modes"):
        rows = [
            [view.name, f"{mode['mean_log_density']:,.1f}", *_mixing(mode)]
            for view, mode in zip(fit.modes, modes, strict=True)
        ]
        tables.append(Table(["Mode", "Mean log density", *mixing], rows, "Each mode on its own"))
    if earlier := fit.record.get("earlier_attempts"):
        attempts = [*earlier, fit.record["diagnostics"]]
        names = [
            *(f"{k}, discarded" for k in range(1, len(attempts))),
            f"{len(attempts)}, reported",
        ]
        rows = [
            [name, f"{one['draws']:,}", f"{one['target_accept']:g}", *_mixing(one)]
            for name, one in zip(names, attempts, strict=True)
        ]
        columns = ["Attempt", "Draws a chain", "Target acceptance", *mixing]
        tables.append(Table(columns, rows, "Attempts"))
        shows.append(
            f"The sampler was run again after {formatting.counted(len(earlier), 'attempt')} that "
            "failed a check; everything on this page is from the last."
        )
    reading = (
        "R-hat near 1 means that the chains agree, the effective sample size (ESS) is the number "
        "of independent draws they are worth, and a divergence marks a place the sampler could "
        "not follow."
        if fit.has("sample_stats")
        else "These test the computation, not whether the model suits the data."
    )
    return Topic("checks", "Checks of the computation", reading, shows, tables=tables)


def _mixing(found: dict[str, Any]) -> list[Cell]:
    cells = [
        (f"{found['r_hat']:.3f}", found["r_hat"] > R_HAT_LIMIT),
        (f"{found['ess_bulk']:,.0f}", found["ess_bulk"] < LEAST_ESS),
        (f"{found['ess_tail']:,.0f}", found["ess_tail"] < LEAST_ESS),
        (f"{found['divergences']:,}", found["divergences"] > 0),
    ]
    return [Cell(text, tone="bad" if has_failed else "") for text, has_failed in cells]


def _ranks(fit: FitView) -> Topic:
    """Chains are ranked within their mode: against another mode, each would only look stuck."""
    most = _MOST_PANELS if len(fit.modes) == 1 else _MOST_PANELS // 2
    panels, shows, legend = [], [], []
    for mode in fit.modes:
        chains = mode.chains or list(range(fit.group("posterior").sizes["chain"]))
        shades = [plotting.colour(chain) for chain in chains]
        legend += [Key("line", plotting.colour(chain), f"Chain {chain}") for chain in chains]
        curves = {k: _rank_curves(mode.draws[k]) for k in fit.foremost(fit.plotted, _MOST_RANKED)}
        gaps = {label: float(np.abs(curve).max()) for label, curve in curves.items()}
        worst = sorted(gaps, key=gaps.__getitem__, reverse=True)[:most]
        note = mode.name.partition(" (")[0]
        panels += [_rank_panel(curves[label], shades, label, note) for label in worst]
        shows.append(mode.about(f"The widest departure is {gaps[worst[0]]:.2f}, in {worst[0]}."))
        if len(chains) == 1:
            shows.append("Its one chain is split in half; the second half is dashed.")
    return Topic(
        "ranks",
        "Rank plots",
        "Each line is how far one chain's share of draws below a rank departs from an even share; "
        "chains that explore the same distribution stay near zero, and a stuck one bows away.",
        shows,
        [*legend, Key("pale-band", GREY, f"95% range by chance at an ESS of {LEAST_ESS}")],
        panels,
        footnote=formatting.left_out(
            len(worst), len(fit.plotted), "parameters", "these have the widest departures"
        ),
    )


def _rank_curves(draws: np.ndarray) -> np.ndarray:
    """``[chain, grid]``: each chain's distribution function of pooled ranks, less the uniform."""
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    ranks = stats.rankdata(draws).reshape(draws.shape) / draws.size
    below = [np.searchsorted(chain, _RANKS, side="right") for chain in np.sort(ranks)]
    return np.array(below) / draws.shape[1] - _RANKS


def _rank_panel(curves: np.ndarray, shades: list[str], label: str, note: str) -> Panel:
    axes = plotting.new_axes()
    # A chain's share is hypergeometric: its variance is (chains - 1) p (1 - p) / draws in all.
    chance = 1.96 * np.sqrt((len(curves) - 1) * _RANKS * (1 - _RANKS) / LEAST_ESS)
    axes.fill_between(_RANKS, -chance, chance, color=GREY, alpha=0.16, lw=0)
    for position, curve in enumerate(curves):
        style = "-" if position < len(shades) else "--"
        axes.plot(_RANKS, curve, style, color=shades[position % len(shades)], lw=1.3)
    reach = 1.25 * max(chance.max(), np.abs(curves).max())
    axes.set(xlim=(0, 1), ylim=(-reach, reach), xlabel="Fractional rank")
    return plotting.panel(axes, label, "third", note)


def _energy(fit: FitView, energy: np.ndarray) -> Topic:
    bfmi = np.nan_to_num(np.atleast_1d(array_stats.bfmi(energy)))  # 0 for a chain that never moves
    curves = {
        "Energy, centred in each chain": energy - energy.mean(axis=1, keepdims=True),
        "Change in energy between draws": np.diff(energy),
    }
    axes = plotting.new_axes()
    for position, values in enumerate(curves.values()):
        grid, density, _ = array_stats.kde(values.ravel(), grid_len=128)
        axes.fill_between(grid, density, color=plotting.colour(position), alpha=0.3, lw=0)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    fractions = plotting.new_axes()
    fractions.bar(range(len(bfmi)), bfmi, width=0.5, color=GREY)
    fractions.axhline(_LEAST_BFMI, color=RED, lw=1, ls=(0, (4, 3)))
    fractions.set(xticks=range(len(bfmi)), xlim=(-0.7, len(bfmi) - 0.3), xlabel="Chain")
    is_low = bool(bfmi.min() < _LEAST_BFMI)
    meaning = "the tails may be poorly explored" if is_low else "there is no sign of trouble"
    shows = f"The lowest BFMI of a chain is {bfmi.min():.2f}, so {meaning}."
    return Topic(
        "energy",
        "Energy",
        "If the changes in energy are much narrower than the energy itself (BFMI under "
        f"{_LEAST_BFMI}), the sampler is slow to reach the posterior's tails.",
        [shows],
        [Key("band", plotting.colour(k), name) for k, name in enumerate(curves)],
        [plotting.panel(axes, "Energy", "half"), plotting.panel(fractions, "BFMI", "half")],
        alert=f"{shows} Run longer (--draws), or narrow the widest priors." if is_low else "",
        is_serious=is_low,
    )


def _pairs(fit: FitView, sampled: list[str], diverging: np.ndarray) -> Topic:
    labels = fit.foremost(sampled, _MOST_RANKED)
    ranks = stats.rankdata([fit.draws[label].ravel() for label in labels], axis=1) / diverging.size
    correlation = np.corrcoef(ranks)
    # Divergences that gather at one end of a parameter point to it as their cause.
    gathering = np.zeros(len(labels))
    if diverging.any():
        gathering = 2 * np.abs(ranks[:, diverging].mean(axis=1) - 0.5)
    pairs = list(combinations(range(len(labels)), 2))
    first, second = max(pairs, key=lambda pair: abs(correlation[pair]))
    pairs.sort(key=lambda pair: -abs(correlation[pair]) - gathering[list(pair)].sum())
    panels = [_pair_panel(fit, labels[x], labels[y], diverging) for x, y in pairs[:_MOST_PANELS]]
    shows = [
        f"The strongest rank correlation is {correlation[first, second]:.2f}, between "
        f"{labels[first]} and {labels[second]}.",
        f"{diverging.sum():,} of {diverging.size:,} draws diverged."
        if diverging.any()
        else "No draw diverged.",
    ]
    legend = [Key("dot", key.colour, key.label) for key in plotting.mode_keys(fit, "Draw")]
    total = len(sampled) * (len(sampled) - 1) // 2
    choice = "these are the most correlated" + (" or divergent" if diverging.any() else "")
    return Topic(
        "pairs",
        "Pairs",
        "A narrow ridge means that the data fix a combination of two parameters but neither "
        "alone; divergences that cluster show where the sampler failed.",
        shows,
        [*legend, Key("cross", RED, "Divergence")] if diverging.any() else legend,
        panels,
        footnote=formatting.left_out(len(panels), total, "pairs", choice),
    )


def _pair_panel(fit: FitView, across: str, up: str, diverging: np.ndarray) -> Panel:
    is_log = {label: plotting.suits_log_axis(fit.draws[label]) for label in (across, up)}

    def points(view: FitView) -> np.ndarray:
        scaled = [np.log10(view.draws[k]) if is_log[k] else view.draws[k] for k in (across, up)]
        return np.reshape(scaled, (2, -1))

    axes = plotting.new_axes()
    for position, mode in enumerate(fit.modes):
        own, shade = points(mode), plotting.colour(position)
        own = own[:, evenly(own.shape[1], _MOST_POINTS // len(fit.modes))]
        axes.plot(*own, "o", ms=2.4, mew=0, alpha=0.35, color=shade, rasterized=True)
    marked = points(fit)[:, diverging][:, evenly(int(diverging.sum()), _MOST_DIVERGENCES)]
    axes.plot(*marked, "x", ms=5, mew=1.3, color=RED)
    for label, axis in ((across, axes.xaxis), (up, axes.yaxis)):
        if is_log[label]:
            plotting.label_as_powers(axis, *axis.get_view_interval())
    return plotting.panel(axes, f"↑ {up}", "third", f"→ {across}")
