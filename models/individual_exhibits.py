"""The tables, plots and maps of individual.py."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import bayes_kr as kr

QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}


def band(draws: xr.DataArray, **columns: str) -> pd.DataFrame:
    """Quantiles over draws, with a row for each cell. ``columns`` renames the dimensions."""
    found = draws.quantile(list(QUANTILES.values()), "draw", skipna=False)
    table = found.assign_coords(quantile=list(QUANTILES)).to_dataset("quantile").to_dataframe()
    return table.reset_index().rename(columns=columns)[
        [columns.get(str(dim), dim) for dim in found.dims[1:]] + list(QUANTILES)
    ]


def calibration(fit: xr.DataTree) -> kr.Exhibit:
    run = kr.run_record(fit)["abc"]
    rows = [
        {
            "parameter": name,
            **{key: figures[key] for key in QUANTILES},
            "contraction": run["contraction"][name],
            "last_shift": run["stability"][name]["shift"],
            "last_narrowing": run["stability"][name]["narrowing"],
            "adjusted_q50": run["estimates"]["adjusted"][name]["q50"],
        }
        for name, figures in run["estimates"]["plain"].items()
    ]
    text = (
        "Contraction is the share of the prior's variance that is gone. The last two thresholds "
        "differ by the shift, in standard deviations, and the narrowing. An adjusted median far "
        "from the plain one is a sign of misfit."
    )
    return kr.Exhibit("calibration", "What the data identify", pd.DataFrame(rows), text)


def misfit(fit: xr.DataTree, observed: Mapping[str, pd.DataFrame]) -> kr.Exhibit:
    predicted, parts = fit["predictions"].to_dataset().isel(chain=0), []
    for name, feature in (
        ("cases", "Cases in the week"),
        ("cases_by_age", "Share by age, %"),
        ("cases_by_province", "Share by province, %"),
    ):
        data = observed[name]
        draws = predicted[name].sel(region=list(data.columns))
        if name == "cases":
            table = band(draws.squeeze("region", drop=True), date="label")
            table = table.assign(label=data.index.strftime("%Y-%m-%d"), observed=data.to_numpy())
        else:
            shares = 100 * draws.sum("date") / draws.sum(["date", "region"]).clip(1)
            seen = 100 * data.sum().to_numpy() / data.to_numpy().sum()
            table = band(shares, region="label").assign(observed=seen)
        parts.append(table.assign(feature=feature))
    if noise := kr.run_record(fit)["abc"]["summaries"].get("jerkiness"):
        figures = {key: np.exp(noise[key]) for key in ("observed", "q2.5", "q97.5")}
        parts.append(pd.DataFrame([figures | {"feature": "Jerkiness", "label": "provinces"}]))
    table = pd.concat(parts, ignore_index=True)[["feature", "label", "observed", *QUANTILES]]
    table["inside"] = table["observed"].between(table["q2.5"], table["q97.5"])
    text = "The data beside the 95% intervals of fresh runs from the posterior."
    return kr.Exhibit("misfit", "Where the model fails to fit", table, text)


def curves(panels: Mapping[str, xr.Dataset], confirmed: pd.Series, is_log: bool) -> kr.Exhibit:
    parts = []
    for panel, runs in panels.items():
        lines = band(runs["infections"], date="x", scenario="line")
        dots = pd.DataFrame({"x": confirmed.index, "observed": confirmed.to_numpy()})
        parts += [lines.assign(panel=panel), dots.assign(panel=panel)]
    text = "Simulated infections. The dots are confirmed cases, which are fewer and come later."
    table = pd.concat(parts, ignore_index=True)
    title = "Infections under each policy"
    return kr.Exhibit("policies", title, table, text, "lines", "", "A day", log_y=is_log)


def averted(totals: xr.DataArray) -> kr.Exhibit:
    """``totals`` has the scenarios in order, each with one more level than the last."""
    names, rows = totals["scenario"].values.tolist(), []
    steps = [(f"Level {k}", names[k - 1], names[k]) for k in range(1, len(names))]
    for label, before, after in [*steps, ("All three", names[0], names[-1])]:
        without = totals.sel(scenario=before, drop=True)
        fewer = without - totals.sel(scenario=after, drop=True)
        for unit, draws in (("infections", fewer), ("%", 100 * fewer / without.clip(1))):
            figures = dict(zip(QUANTILES, np.quantile(draws, [*QUANTILES.values()]), strict=True))
            benefit = {"probability_of_benefit": float((fewer > 0).mean())}
            rows.append({"policy": label, "averted": unit} | figures | benefit)
    text = (
        "Each level against the levels before it, with the same parameters and random numbers, "
        "up to the wave's last day. The model credits the levels with all of the slowdown."
    )
    return kr.Exhibit("averted", "Infections averted", pd.DataFrame(rows), text)


def transmission(runs: Mapping[str, xr.Dataset], phases: list[str]) -> Iterator[kr.Exhibit]:
    """The shares by setting, and Rt, of each of ``runs``."""
    shares, numbers = [], []
    for line, own in runs.items():
        by_setting = own["by_setting"].sel(phase=phases)
        percent = 100 * by_setting / by_setting.sum("setting").clip(1e-9)
        shares.append(band(percent, phase="panel", setting="label").assign(line=line))
        for kind in ("case", "instantaneous"):
            numbers.append(band(own[f"{kind}_rt"], date="x").assign(panel=kind.title(), line=line))
    text = "Where people were infected, during each level."
    yield kr.Exhibit("settings", "Shares by setting", pd.concat(shares), text, "intervals", "%")
    text = (
        "The case number counts those whom a day's cases went on to infect, and so ends early. The "
        "instantaneous one is a day's infections over the infectiousness present."
    )
    yield kr.Exhibit("rt", "Reproduction numbers", pd.concat(numbers), text, "lines")


def sweeps(panels: Mapping[str, xr.DataArray], is_log: bool) -> kr.Exhibit:
    table = pd.concat(
        band(values, transmission="x", infectiousness_sd="line").assign(panel=panel)
        for panel, values in panels.items()
    )
    table["line"] = [f"Spread {spread:g}" for spread in table["line"]]
    text = "The paper's set-up, over transmission and the spread of infectiousness."
    return kr.Exhibit("sweeps", "Sweeps", table, text, "lines", "Transmission", log_y=is_log)


def counterfactuals(
    variants: Mapping[str, xr.Dataset], titles: Mapping[str, str], published: Mapping[str, float]
) -> kr.Exhibit:
    stacked = [found.to_dataarray("outcome").astype(float) for found in variants.values()]
    table = pd.concat(band(own).assign(label=k) for k, own in zip(variants, stacked, strict=True))
    outcomes = table.pop("outcome")
    table["published"] = outcomes.map(published)
    table["panel"] = outcomes.map(titles).str.capitalize()
    text = (
        "The paper's set-up is one national run. Telework reaches everyone in a workplace of 13 "
        "or more, and the paper does not print how many people that is in its population."
    )
    return kr.Exhibit("counterfactual", "With and without the levels", table, text, "intervals")


def size_check(full: xr.Dataset, reduced: xr.Dataset) -> kr.Exhibit:
    """``reduced`` repeats each draw of ``full`` along ``repeat``, with other seeds."""
    errors = reduced.std("repeat", ddof=1) / np.sqrt(reduced.sizes["repeat"])
    columns = {"full_size": full, "reduced": reduced.mean("repeat"), "standard_error": errors}
    table = pd.DataFrame({k: v.to_dataarray("outcome").to_series() for k, v in columns.items()})
    text = "Posterior draws on the whole population, beside their mean on the reduced one."
    return kr.Exhibit("size_check", "The check at full size", table, text)


def places(runs: xr.Dataset, population: Any, phases: list[str]) -> dict[str, pd.DataFrame]:
    """Posterior means, for 100,000 residents."""
    districts, scale = population.districts, population.scale / 1e-5
    daily = runs["by_district"].sel(phase=phases).mean("draw").to_pandas().T
    by_age = runs["by_province_and_age"].mean("draw").to_pandas()
    return {
        "districts": districts[["province", "name"]].join(
            scale * daily.div(districts["residents"], axis=0)
        ),
        "age_by_province": scale * by_age / population.residents.clip(lower=1),
    }


def place_exhibits(tables: Mapping[str, pd.DataFrame]) -> Iterator[kr.Exhibit]:
    text = (
        "Simulated infections for 100,000 residents, drawn in age_by_province.png. The public data "
        "have only the margins of this table."
    )
    yield kr.Exhibit("age_by_province", "By age and province", tables["age_by_province"], text)
    text = (
        "Simulated infections a day for 100,000 residents, during each level, drawn in "
        "districts.png. There are no public counts by district and date to check them against."
    )
    yield kr.Exhibit("districts", "By district", tables["districts"], text)


def draw_places(tables: Mapping[str, pd.DataFrame], folder: Path, label: str) -> None:
    for name, figure in (
        ("districts", district_maps(tables["districts"].drop(columns=["province", "name"]))),
        ("age_by_province", heat_map(tables["age_by_province"])),
    ):
        figure.suptitle(f"Simulated infections, November 2020 to February 2021. {label}".strip())
        scratch = folder / f"{name}.part"
        figure.savefig(scratch, format="png", dpi=100)
        scratch.replace(folder / f"{name}.png")


def district_maps(rates: pd.DataFrame) -> Figure:
    codes, rings = zip(*district_rings(), strict=True)
    highest = max(rates.to_numpy().max(), 1e-9)
    scale = LogNorm(highest / 100, highest, clip=True)
    figure = Figure((11, 4.4), layout="constrained")
    panels = figure.subplots(1, rates.shape[1])
    for axes, (phase, values) in zip(panels, rates.items(), strict=True):
        shapes = PolyCollection(rings, cmap="YlOrRd", norm=scale, edgecolors="0.5", linewidths=0.15)
        shapes.set_array(values[list(codes)].clip(lower=highest / 100).to_numpy())
        axes.add_collection(shapes)
        axes.set(title=phase, xlim=(125.8, 129.7), ylim=(33.1, 38.7), aspect=1.24)
        axes.set_axis_off()
    figure.colorbar(shapes, ax=panels, shrink=0.7, label="A day, for 100,000 residents")
    figure.supxlabel("Outlines: Statistics Korea. The farthest islands are left out.", size="small")
    return figure


def district_rings() -> list[tuple[str, np.ndarray]]:
    """Outer borders, widest first, so that a district inside another is drawn over it."""
    path = kr.fetch("southkorea-maps/skorea-municipalities-2018-topo-simple.json")
    topology, rings = json.loads(path.read_bytes()), []
    step, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [origin + np.cumsum(arc, axis=0) * step for arc in topology["arcs"]]
    for shape in next(iter(topology["objects"].values()))["geometries"]:
        for outer, *_ in shape["arcs"]:
            points = np.vstack([arcs[k] if k >= 0 else arcs[~k][::-1] for k in outer])
            rings.append((shape["properties"]["code"], points))
    return sorted(rings, key=lambda ring: -np.ptp(ring[1], axis=0).prod())


def heat_map(rates: pd.DataFrame) -> Figure:
    figure = Figure((7, 5.5), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(rates, cmap="YlOrRd", vmin=0, aspect="auto")
    axes.set_xticks(range(rates.shape[1]), rates.columns)
    axes.set_yticks(range(len(rates)), rates.index)
    axes.set_xlabel("Age")
    figure.colorbar(image, label="For 100,000 residents")
    return figure
