"""How well each run predicts the counts, both as fitted and with each count left out."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.analysis import scores
from bayes_kr.analysis.comparing.comparability import model_identity
from bayes_kr.results.loo import FEWEST_DRAWS, pointwise_loo
from bayes_kr.results.metadata import run_record

_UNRELIABLE_K = 0.7
# Under this, a difference's standard error is itself unreliable (Sivula et al. 2020).
_SMALL_DIFFERENCE = 4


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


def leave_one_out(runs: Mapping[str, xr.DataTree]) -> pd.DataFrame | None:
    """Rival models by PSIS-LOO, the best first; nothing unless two have a likelihood."""
    usable = {
        label: run
        for label, run in runs.items()
        if "log_likelihood" in run.children and run["posterior"]["draw"].size >= FEWEST_DRAWS
    }
    if len({model_identity(run_record(run)) for run in usable.values()}) < 2:
        return None
    found = {label: _pointwise(run) for label, run in usable.items()}
    best = max((elpd for elpd, _ in found.values()), key=np.sum)
    rows = [
        {
            "method": label,
            "elpd": elpd.sum(),
            "difference": np.sum(elpd - best),
            "difference_error": np.sqrt(len(elpd)) * np.std(elpd - best),
            "unreliable_points": int(np.sum(pareto_k > _UNRELIABLE_K)),
        }
        for label, (elpd, pareto_k) in found.items()
    ]
    return pd.DataFrame(rows).sort_values("elpd", ascending=False, ignore_index=True)


def _pointwise(run: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    series = [
        one.values.reshape(*one.shape[:2], -1) for one in run["log_likelihood"].data_vars.values()
    ]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # k is reported
        loo = pointwise_loo(run["posterior"].to_dataset(), np.dstack(series))
    return loo.elpd_i.values, loo.pareto_k.values


def loo_findings(table: pd.DataFrame) -> Iterator[str]:
    best, *others = table.to_dict("records")
    for row in others:
        gap, error = -row["difference"], row["difference_error"]
        is_clear = gap > max(_SMALL_DIFFERENCE, 2 * error)
        unreliable = row["unreliable_points"] + best["unreliable_points"]
        yield (
            f"By LOO, {best['method']} predicts a left-out count better than {row['method']} by "
            f"{gap:,.1f} ± {error:,.1f} in log density, which is "
            + ("a clear difference." if is_clear else "too little to choose between them.")
            + (
                f" Pareto k is over {_UNRELIABLE_K} at {unreliable} points, so LOO is rough."
                if unreliable
                else ""
            )
        )
