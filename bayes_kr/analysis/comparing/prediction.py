"""How well each run predicts the counts, both as fitted and with each count left out."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis import scores
from bayes_kr.analysis.comparing.comparability import model_identity
from bayes_kr.results.loo import FEWEST_DRAWS, pointwise_loo
from bayes_kr.results.metadata import run_record

# The columns of ArviZ's comparison, and their names in the table "loo".
_COLUMNS = {"elpd": "elpd", "elpd_diff": "difference", "dse": "difference_error"}
# ArviZ does not trust the standard error of a difference with fewer observations than this.
_FEWEST_OBSERVATIONS = 100


def fitted_scores(run: xr.DataTree) -> dict[str, float]:
    """Mean scores of the observed counts. A point fit has no interval, so its WIS is its error."""
    parts = []
    for name, predicted in run["predictions"].data_vars.items():
        counts = run["constant_data"].dataset[name].reindex_like(predicted).values
        draws = predicted.values.reshape(-1, *counts.shape)
        is_seen = np.isfinite(counts) & np.isfinite(draws).all(axis=0)
        quantiles = scores.quantiles(draws[:, is_seen])
        parts.append(pd.DataFrame(scores.scored(quantiles, counts[is_seen])))
    means = pd.concat(parts).mean()
    kept = ["wis", *(["coverage_50", "coverage_95"] if len(draws) > 1 else [])]
    return {name: float(means[name]) for name in kept}


def leave_one_out(runs: Mapping[str, xr.DataTree]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The table "loo" and its findings, if two different models have a log likelihood."""
    usable = {
        label: run
        for label, run in runs.items()
        if "log_likelihood" in run.children and run["posterior"]["draw"].size >= FEWEST_DRAWS
    }
    if len({model_identity(run_record(run)) for run in usable.values()}) < 2:
        return {}, []
    loos = {label: _pointwise(run) for label, run in usable.items()}
    # The weights are not used, and pseudo-BMA is the one kind that needs no optimisation.
    ranking = arviz_stats.compare(loos, method="pseudo-bma", round_to="none")
    table = ranking[list(_COLUMNS)].rename(columns=_COLUMNS)
    table["unreliable_points"] = [_unreliable_points(loos[label]) for label in table.index]
    return {"loo": table.reset_index(names="method")}, list(_findings(ranking, loos))


def _pointwise(run: xr.DataTree) -> Any:
    series = run["log_likelihood"].data_vars.values()
    terms = np.dstack([one.values.reshape(*one.shape[:2], -1) for one in series])
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # k is reported
        return pointwise_loo(run["posterior"].to_dataset(), terms)


def _unreliable_points(loo: Any) -> int:
    """ArviZ's threshold for Pareto k is 0.7 with many draws, and lower with few."""
    return int((loo.pareto_k > loo.good_k).sum())


def _findings(ranking: pd.DataFrame, loos: Mapping[Any, Any]) -> Iterator[str]:
    """``diag_diff`` is ArviZ's warning of too few observations, or of a difference under 4."""
    for label, row in ranking.iloc[1:].iterrows():
        gap, error = abs(row["elpd_diff"]), row["dse"]
        verdict = "That is too little to choose between them."
        if not row["diag_diff"] and gap > 2 * error:
            verdict = "That is a clear difference."
        elif (count := loos[label].n_data_points) < _FEWEST_OBSERVATIONS:
            verdict = f"With only {count} observations, that standard error is not reliable."
        yield (
            f"By LOO, {ranking.index[0]} predicts the left-out counts better than {label} by "
            f"{gap:,.1f} ± {error:,.1f} in log density. {verdict}"
        )
    for label, loo in loos.items():
        if count := _unreliable_points(loo):
            yield f"LOO is unreliable for {label}: {count} Pareto k values exceed {loo.good_k:.2f}."
