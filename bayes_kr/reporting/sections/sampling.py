"""How the sampler behaved: the checks, and rank, energy and pairs plots."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Key, Panel, Section, Table, flagged
from bayes_kr.reporting.fit_view import FitView, evenly
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.plots.plotting import GREY, RED
from bayes_kr.results.diagnostics import LEAST_ESS, R_HAT_LIMIT
from bayes_kr.text import counted

_MOST_PANELS = 6
_MOST_RANKED = 40
_RANKS = np.linspace(0, 1, 61)
_MOST_POINTS = 1500
_MOST_DIVERGENCES = 200
# Betancourt (2016), Diagnosing suboptimal cotangent disintegrations.
_LEAST_BFMI = 0.3


def sections(fit: FitView) -> Iterator[Section]:
    yield _checks(fit)
    if fit.is_mcmc and fit.varying:
        yield _ranks(fit)
    if "energy" in (statistics := fit.group("sample_stats")):
        yield _energy(statistics["energy"].values)
    sampled = [label for label in fit.varying if fit.variable_of[label] in fit.record["priors"]]
    if "diverging" in statistics and len(sampled) > 1:
        yield _pairs(fit, sampled, statistics["diverging"].values.astype(bool).ravel())


def _checks(fit: FitView) -> Section:
    checks = fit.record["verdict"]["checks"]
    outcomes = {True: Cell("Passed", tone="good"), False: Cell("Failed", tone="bad")}
    rows = [[check["name"], outcomes[check["passed"]], check["finding"]] for check in checks]
    tables = [Table(["Check", "Result", "Finding"], rows, prose=["Result", "Finding"])]
    findings = [f"{sum(check['passed'] for check in checks)} of {len(checks)} checks passed."]
    if fit.is_mcmc:
        chains, draws = (fit.group("posterior").sizes[dim] for dim in ("chain", "draw"))
        findings[0] += f" The run has {counted(chains, 'chain')} of {draws:,} draws."
    mixing = ["Largest R-hat", "Least bulk ESS", "Least tail ESS", "Divergences"]
    if modes := fit.record.get("modes"):
        rows = [
            [view.name, f"{mode['mean_log_density']:,.1f}", *_mixing(mode)]
            for view, mode in zip(fit.modes, modes, strict=True)
        ]
        tables.append(Table(["Mode", "Mean log density", *mixing], rows, "Each mode on its own"))
    if earlier := fit.record.get("earlier_attempts"):
        rows = []
        for k, one in enumerate([*earlier, fit.record["diagnostics"]], 1):
            name = f"{k}, discarded" if k <= len(earlier) else f"{k}, reported"
            rows.append([name, f"{one['draws']:,}", f"{one['target_accept']:g}", *_mixing(one)])
        columns = ["Attempt", "Draws a chain", "Target acceptance", *mixing]
        tables.append(Table(columns, rows, "Attempts"))
        findings.append(
            f"The sampler was run again after {counted(len(earlier), 'attempt')} that "
            "failed a check; everything on this page is from the last."
        )
    explanation = (
        "R-hat near 1 means that the chains agree, the effective sample size (ESS) is the number "
        "of independent draws they are worth, and a divergence marks a place the sampler could "
        "not follow."
        if fit.is_mcmc
        else "These test the computation, not whether the model suits the data."
    )
    return Section("checks", "Checks of the computation", explanation, findings, tables=tables)


def convergence_cells(r_hat: float, *effective_sizes: float) -> list[Cell]:
    """R-hat and effective sample sizes, each flagged if it is beyond its limit."""
    first = flagged(formatting.BLANK if np.isnan(r_hat) else f"{r_hat:.3f}", r_hat > R_HAT_LIMIT)
    return [first, *(flagged(f"{size:,.0f}", size < LEAST_ESS) for size in effective_sizes)]


def _mixing(found: dict[str, Any]) -> list[Cell]:
    divergences = flagged(f"{found['divergences']:,}", found["divergences"] > 0)
    return [*convergence_cells(found["r_hat"], found["ess_bulk"], found["ess_tail"]), divergences]


def _ranks(fit: FitView) -> Section:
    """Chains are ranked within their mode. Across modes, every chain would appear to be stuck."""
    most = _MOST_PANELS if len(fit.modes) == 1 else _MOST_PANELS // 2
    panels, findings, legend = [], [], []
    for mode in fit.modes:
        chains = mode.chains or list(range(fit.group("posterior").sizes["chain"]))
        colours = [plotting.colour(chain) for chain in chains]
        legend += [Key("line", plotting.colour(chain), f"Chain {chain}") for chain in chains]
        curves = {k: _rank_curves(mode.draws[k]) for k in fit.selected(fit.plotted, _MOST_RANKED)}
        gaps = {label: float(np.abs(curve).max()) for label, curve in curves.items()}
        worst = sorted(gaps, key=gaps.__getitem__, reverse=True)[:most]
        note = mode.name.partition(" (")[0]
        panels += [_rank_panel(curves[label], colours, label, note) for label in worst]
        findings.append(mode.about(f"The widest departure is {gaps[worst[0]]:.2f}, in {worst[0]}."))
        if len(chains) == 1:
            findings.append("Its one chain is split in half; the second half is dashed.")
    return Section(
        "ranks",
        "Rank plots",
        "Each line is how far one chain's share of draws below a rank departs from an even share; "
        "chains that explore the same distribution stay near zero, and a stuck one bows away.",
        findings,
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


def _rank_panel(curves: np.ndarray, colours: list[str], label: str, note: str) -> Panel:
    axes = plotting.new_axes()
    # A chain's share is hypergeometric: its variance is (chains - 1) p (1 - p) / draws in all.
    limit = 1.96 * np.sqrt((len(curves) - 1) * _RANKS * (1 - _RANKS) / LEAST_ESS)
    plotting.band(axes, _RANKS, -limit, limit, GREY)
    for position, curve in enumerate(curves):
        style = "-" if position < len(colours) else "--"
        axes.plot(_RANKS, curve, style, color=colours[position % len(colours)], lw=1.3)
    reach = 1.25 * max(limit.max(), np.abs(curves).max())
    axes.set(xlim=(0, 1), ylim=(-reach, reach), xlabel="Fractional rank")
    return plotting.panel(axes, label, "third", note)


def _energy(energy: np.ndarray) -> Section:
    bfmi = np.nan_to_num(np.atleast_1d(array_stats.bfmi(energy)))  # 0 for a chain that never moves
    curves = {
        "Energy, centred in each chain": energy - energy.mean(axis=1, keepdims=True),
        "Change in energy between draws": np.diff(energy),
    }
    axes = plotting.density_axes()
    for position, values in enumerate(curves.values()):
        grid, density, _ = array_stats.kde(values.ravel(), grid_len=128)
        plotting.band(axes, grid, density, 0, plotting.colour(position), 0.3)
    axes.set_ylim(bottom=0)
    fractions = plotting.new_axes()
    fractions.bar(range(len(bfmi)), bfmi, width=0.5, color=GREY)
    fractions.axhline(_LEAST_BFMI, **plotting.dashed(colour=RED))
    fractions.set(xticks=range(len(bfmi)), xlim=(-0.7, len(bfmi) - 0.3), xlabel="Chain")
    is_low = bool(bfmi.min() < _LEAST_BFMI)
    meaning = "the tails may be poorly explored" if is_low else "there is no sign of trouble"
    finding = f"The lowest BFMI of a chain is {bfmi.min():.2f}, so {meaning}."
    return Section(
        "energy",
        "Energy",
        "If the changes in energy are much narrower than the energy itself (BFMI under "
        f"{_LEAST_BFMI}), the sampler is slow to reach the posterior's tails.",
        [finding],
        [Key("band", plotting.colour(k), name) for k, name in enumerate(curves)],
        [plotting.panel(axes, "Energy", "half"), plotting.panel(fractions, "BFMI", "half")],
        alert=f"{finding} Run longer (--draws), or narrow the widest priors." if is_low else "",
        is_serious=is_low,
    )


def _pairs(fit: FitView, sampled: list[str], diverging: np.ndarray) -> Section:
    labels = fit.selected(sampled, _MOST_RANKED)
    ranks = stats.rankdata([fit.draws[label].ravel() for label in labels], axis=1) / diverging.size
    correlation = np.corrcoef(ranks)
    # If divergences cluster at one end of a parameter's range, that parameter may cause them.
    clustering = np.zeros(len(labels))
    if diverging.any():
        clustering = 2 * np.abs(ranks[:, diverging].mean(axis=1) - 0.5)
    pairs = list(combinations(range(len(labels)), 2))
    first, second = max(pairs, key=lambda pair: abs(correlation[pair]))
    pairs.sort(key=lambda pair: -abs(correlation[pair]) - clustering[list(pair)].sum())
    panels = [_pair_panel(fit, labels[x], labels[y], diverging) for x, y in pairs[:_MOST_PANELS]]
    findings = [
        f"The strongest rank correlation is {correlation[first, second]:.2f}, between "
        f"{labels[first]} and {labels[second]}.",
        f"{diverging.sum():,} of {diverging.size:,} draws diverged."
        if diverging.any()
        else "No draw diverged.",
    ]
    legend = fit.mode_keys("dot", "Draw")
    total = len(sampled) * (len(sampled) - 1) // 2
    choice = "these are the most correlated" + (" or divergent" if diverging.any() else "")
    return Section(
        "pairs",
        "Pairs",
        "A narrow ridge means that the data fix a combination of two parameters but neither "
        "alone; divergences that cluster show where the sampler failed.",
        findings,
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
    for mode in fit.modes:
        own = points(mode)[:, evenly(mode.draws[up].size, _MOST_POINTS // len(fit.modes))]
        axes.plot(*own, "o", ms=2.4, mew=0, alpha=0.35, color=mode.colour, rasterized=True)
    marked = points(fit)[:, diverging][:, evenly(int(diverging.sum()), _MOST_DIVERGENCES)]
    axes.plot(*marked, "x", ms=5, mew=1.3, color=RED)
    plotting.label_as_powers(axes.xaxis, is_log[across])
    plotting.label_as_powers(axes.yaxis, is_log[up])
    return plotting.panel(axes, f"↑ {up}", "third", f"→ {across}")
