"""Suh et al. (2024): Korea's first three waves in 17 provinces, by an ensemble filter.

The paper's own filter is run as published, and ours beside it: 300 members and 10 runs each.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import korea
import numpy as np
import pandas as pd
import xarray as xr
from korea import PAPER, PROVINCES
from summaries import SAMPLES, SMOKE, band, holds, mean_and_interval, written

import bayes_kr as kr

NAMES = {"ascertainment": "Ascertainment", "transmission_rate": "Transmission", "rt": "Re"}
LINES = {"published": "The paper's filter", "default": "Our filter"}
WAVES = {
    "first": (korea.START, PAPER["dates"][0]),
    "second": (PAPER["dates"][1], PAPER["dates"][2]),
    "third": ("2020-10-12", korea.END),
}
Fits = dict[str, xr.DataTree]


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    kr.check_folder(folder, overwrite=overwrite)
    cases, label = korea.cases(), SMOKE * quick
    size: dict[str, Any] = {"members": 40, "runs": 1} if quick else {"runs": 10, "paths": 600}
    fits = {
        setting: kr.fit(
            korea.model(setting), cases, method="eakf", seed=seed, workers=workers, **size
        )
        for setting in LINES
    }
    kr.save(
        fits["default"],
        folder,
        overwrite=overwrite,
        title="Three waves in 17 provinces",
        label=label,
        findings=list(findings(fits, cases.counts)),
        claims=list(claims(fits, cases.counts)),
        exhibits=[
            table_2(fits),
            table_3(fits),
            ascertainment_exhibit(fits),
            reproduction_exhibit(fits),
            fit_exhibit(fits["published"], cases.counts),
            *wave_maps(cases.counts),
        ],
    )
    title = "Three waves in 17 provinces, by the paper's filter"
    side = Path(folder) / "published"
    kr.save(fits["published"], side, overwrite=overwrite, title=title, label=label)
    return kr.load(folder)


def on_date(fit: xr.DataTree, name: str, place: str, date: str) -> xr.DataArray:
    """As the filter stood on that day, like the paper's figures."""
    if name == "ascertainment" and date == korea.END:  # which every member has
        return fit.posterior[name]
    draws = fit.filtered[name].sel(date=date)
    return draws.sel(region=place) if "region" in draws.dims else draws


def infections(fit: xr.DataTree, place: str) -> xr.DataArray:
    final = fit.filtered["ever_infected"].isel(date=-1)
    return final.sum("region") if place == "Korea" else final.sel(region=place)


def august_peak(fit: xr.DataTree, place: str) -> xr.DataArray:
    """Re on the day of August when its mean was highest."""
    august = fit.filtered["rt"].sel(region=place, date="2020-08")
    return august.isel(date=int(august.mean(SAMPLES).values.argmax()))


def findings(fits: Fits, counts: pd.DataFrame) -> Iterator[str]:
    theirs, ours, first = fits["published"], fits["default"], PAPER["dates"][0]
    rise = [on_date(theirs, "ascertainment", "Korea", date) for date in (first, korea.END)]
    printed = PAPER["ascertainment"]["Korea"]
    peaks = " and ".join(
        f"{float(august_peak(theirs, place).mean()):.2f} in {place} (published: {value})"
        for place, value in PAPER["august_peaks"].items()
    )
    yield (
        "Run as published, the filter takes the ascertainment rate from "
        f"{float(rise[0].mean()):.2f} in May 2020 to {mean_and_interval(rise[1])} at the end "
        f"(published: {printed[0][0]:.2f} to {printed[-1][0]:.2f}). It "
        f"counts {mean_and_interval(infections(theirs, 'Korea'))} infections (published: "
        f"{PAPER['infections']['Korea'][0]:,}), and in August its Re peaks at {peaks}."
    )
    yield (
        f"Our filter puts the rate at {mean_and_interval(ours['posterior']['ascertainment'])}, "
        f"from a prior of {mean_and_interval(ours['prior']['ascertainment'])}, and infections at "
        f"{mean_and_interval(infections(ours, 'Korea'))}. The identifiability study tests whether "
        "case counts can tell either filter the rate."
    )
    held = holds(ours.predictions["cases"], counts)
    busy = counts.rolling(7).mean().shift().to_numpy() >= 5
    yield (
        f"Our filter's 95% forecasts for the next day hold {held.mean():.1%} of the {held.size:,} "
        f"raw counts, and {held[busy].mean():.1%} of those after a week with 5 or more cases a day."
    )


def claims(fits: Fits, counts: pd.DataFrame) -> Iterator[kr.Claim]:
    theirs, ours = fits["published"], fits["default"]
    prior = ours.prior["ascertainment"].values
    for name in ("ascertainment", "rt"):
        for place, figures in PAPER[name].items():
            for date, (mean, *ends) in zip(PAPER["dates"], figures, strict=True):
                yield kr.Claim(
                    f"{NAMES[name]}, {place}, {date}",
                    mean,
                    on_date(ours, name, place, date).values,
                    prior if name == "ascertainment" else None,
                    float(on_date(theirs, name, place, date).mean()),
                    *ends,
                )
    for place, peak in PAPER["august_peaks"].items():
        replicated = float(august_peak(theirs, place).mean())
        draws = august_peak(ours, place).values
        yield kr.Claim(f"Peak of Re in August 2020, {place}", peak, draws, replicated=replicated)
    mean, *ends = PAPER["infections"]["Korea"]
    total, replicated = infections(ours, "Korea").values, float(infections(theirs, "Korea").mean())
    # What the cases would imply if nothing had been learned about the rate.
    unlearned = counts.to_numpy().sum() / prior
    yield kr.Claim("Infections by 2021-02-25", mean, total, unlearned, replicated, *ends)


def table_2(fits: Fits) -> kr.Exhibit:
    rows = [
        {"Quantity": f"{title}, {place}", "Date": date, "Published": written(*figure)}
        | {LINES[k]: mean_and_interval(on_date(fit, name, place, date)) for k, fit in fits.items()}
        for name, title in NAMES.items()
        for place, figures in PAPER[name].items()
        for date, figure in zip(PAPER["dates"], figures, strict=True)
    ]
    text = "Means and 95% intervals, from the counts up to each date."
    return kr.Exhibit("table_2", "Table 2: rates on four dates", pd.DataFrame(rows), text)


def table_3(fits: Fits) -> kr.Exhibit:
    residents = korea.population().to_dict() | {"Korea": korea.population().sum()}
    rows = [
        {"Province": place, "Published": written(*figure)}
        | {LINES[k]: mean_and_interval(infections(fit, place)) for k, fit in fits.items()}
        | {
            f"{LINES[k]}, % of people": mean_and_interval(
                100 * infections(fit, place) / residents[place]
            )
            for k, fit in fits.items()
        }
        for place, figure in PAPER["infections"].items()
    ]
    text = "Means and 95% intervals of infections, reported or not."
    return kr.Exhibit(
        "table_3", "Table 3: infections by 25 February 2021", pd.DataFrame(rows), text
    )


def ascertainment_exhibit(fits: Fits) -> kr.Exhibit:
    table = pd.concat(band(f.filtered["ascertainment"], line=LINES[k]) for k, f in fits.items())
    text = "Each filter's estimate as the counts came in. Both models take the rate as a constant."
    return kr.Exhibit("ascertainment", "The ascertainment rate", table, text, "lines")


def reproduction_exhibit(fits: Fits) -> kr.Exhibit:
    table = pd.concat(
        band(fit.filtered["rt"].sel(region=place), panel=place, line=LINES[setting])
        for place in PROVINCES
        for setting, fit in fits.items()
    )
    text = "From the counts up to each day. Our smoothed estimate is under Rt, further down."
    return kr.Exhibit("reproduction", "Re by both filters", table, text, "lines", y_label="Re")


def fit_exhibit(published: xr.DataTree, counts: pd.DataFrame) -> kr.Exhibit:
    reported = published.filtered["reported"]
    table = pd.concat(
        band(reported.sel(region=place), panel=place).assign(observed=counts[place].to_numpy())
        for place in PROVINCES
    )
    text = "Its cases after each day's update, which has seen a centred 7-day mean of the dots."
    return kr.Exhibit("published_fit", "The fit of the paper's filter", table, text, "lines")


def wave_maps(counts: pd.DataFrame) -> Iterator[kr.Exhibit]:
    outlines = korea.outlines()
    middles = {place: _middle(max(rings, key=len)) for place, rings in outlines.items()}
    for wave, (start, end) in WAVES.items():
        table = pd.DataFrame(middles, ["longitude", "latitude"]).T.rename_axis("label")
        table["size"] = counts[start:end].sum()
        yield kr.Exhibit(
            f"{wave}_wave",
            f"Confirmed cases in the {wave} wave",
            table.sort_values("size", ascending=False).reset_index(),
            f"From {start} to {end}. Outlines: Statistics Korea.",
            "map",
            outline=[ring for rings in outlines.values() for ring in rings],
        )


def _middle(ring: np.ndarray) -> np.ndarray:
    """The centre of the area inside."""
    following = np.roll(ring, -1, axis=0)
    areas = ring[:, 0] * following[:, 1] - ring[:, 1] * following[:, 0]
    return np.round(areas @ (ring + following) / (3 * areas.sum()), 2)


if __name__ == "__main__":
    run(Path("runs/provinces"))
