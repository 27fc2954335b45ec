"""A result as the two tables of a run folder."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import run_record

QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}


def scalar_draws(variable: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """Each element of a variable, labelled as in ``rate[Daegu]``, with its ``[chain, draw]``."""
    own = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    ordered = variable.transpose(*own, ...).values
    labels = [variable.indexes[dim].astype(str) for dim in own]
    for index in np.ndindex(ordered.shape[: len(own)]):
        where = ", ".join(str(names[k]) for names, k in zip(labels, index, strict=True))
        yield (f"{variable.name}[{where}]" if own else str(variable.name)), ordered[index]


def summary_table(result: xr.DataTree) -> pd.DataFrame:
    """A row for each parameter. For a point fit, ``mean`` and ``q50`` are the point."""
    traits, rows = traits_of(run_record(result)), []
    for variable in result["posterior"].data_vars.values():
        for label, draws in scalar_draws(variable):
            quantiles = dict(zip(QUANTILES, np.quantile(draws, [*QUANTILES.values()]), strict=True))
            row = {"variable": label, "mean": draws.mean(), "sd": draws.std(ddof=1), **quantiles}
            varies = traits.draws == "mcmc" and np.isfinite(draws).all() and np.ptp(draws) > 0
            row["ess_bulk"] = float(array_stats.ess(draws, method="bulk")) if varies else np.nan
            row["r_hat"] = float(array_stats.rhat(draws)) if varies and len(draws) > 1 else np.nan
            rows.append(row)
    table = pd.DataFrame(rows)
    if "point_estimate" in result.children:
        points = {
            label: float(value)
            for variable in result["point_estimate"].data_vars.values()
            for label, value in scalar_draws(variable)
        }
        table["mean"] = table["q50"] = table["variable"].map(points)
    if traits.effective_size is not None:
        table["ess_bulk"] = traits.effective_size
    for name, figures in _exact(result).items():
        if figures.ndim == 1:
            table.loc[table["variable"] == name, list(figures["statistic"].values)] = figures.values
    return table


def series_table(result: xr.DataTree) -> pd.DataFrame:
    """Predicted observations and daily trajectories. A point fit leaves the quantiles blank."""
    parts = []
    for group in ("predictions", "trajectories"):
        for name, variable in result[group].data_vars.items():
            located = (
                variable if "region" in variable.dims else variable.expand_dims(region=["all"])
            )
            ordered = located.transpose("chain", "draw", "region", "date")
            draws = ordered.values.reshape(-1, ordered.sizes["region"] * ordered.sizes["date"])
            cells = pd.MultiIndex.from_product([ordered.indexes["region"], ordered.indexes["date"]])
            part = cells.to_frame(index=False, name=["region", "date"])[["date", "region"]]
            part["quantity"], part["mean"] = str(name), draws.mean(axis=0, dtype=float)
            quantiles = np.quantile(draws, [*QUANTILES.values()], axis=0)
            for column, values in zip(QUANTILES, quantiles, strict=True):
                part[column] = values if len(draws) > 1 else np.nan
            if name in (exact := _exact(result)):
                figures = exact[name].sel(statistic=["mean", *QUANTILES])
                figures = figures.transpose("region", "date", "statistic")
                part[["mean", *QUANTILES]] = figures.values.reshape(len(part), -1)
            parts.append(part.dropna(subset="mean"))
    return pd.concat(parts, ignore_index=True)


def _exact(result: xr.DataTree) -> xr.Dataset:
    """A closed form's own figures, which take the place of those from its draws."""
    return result["exact"].to_dataset() if "exact" in result.children else xr.Dataset()
