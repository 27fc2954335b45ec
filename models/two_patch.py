"""Kim et al. (2020): Daegu and Gyeongbuk against the rest of Korea, 18 February to 24 March 2020.

The paper fits cumulative counts by least squares. This script repeats that, fits the same model to
the daily counts by NUTS, and sets both beside the paper's Table 2.
"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_kr as kr

PAPER = tomllib.loads((Path(__file__).parents[1] / "data/published/two_patch.toml").read_text())
REGIONS = EPICENTRE, ELSEWHERE = "Daegu and Gyeongbuk", "Rest of Korea"
START, END = "2020-02-18", "2020-03-24"
PHASES = ("early", "peak", "late")
# Table 2's unequal flows would empty patch 1 in ten days; the paper's baseline takes 1% of them.
MOBILITY = 0.01 * float(np.mean(PAPER["daily_travellers"]))

# Thirty-five days determine these parameters poorly, and the posterior has long curved tails.
FULL = {"draws": 1500, "target_accept": 0.98}
QUICK = {"draws": 150, "tune": 150, "retries": 0}

SYMBOLS = {
    "initial_infections": "I(t0)",
    "first_change_day": "t1",
    "second_change_day": "t2",
    "early_transmission_rate": "β1,1",
    "peak_transmission_rate": "β1,2",
    "late_transmission_rate": "β1,3",
    "other_transmission_rate": "β2",
    "detection_rate": "\N{GREEK SMALL LETTER ALPHA}",
}


def model_and_cases() -> tuple[kr.Model, kr.Cases]:
    """The paper's model, starting at the end of 18 February, and KDCA's counts after that day."""
    file = kr.fetch("suh2024/COVID-19_confirmed_230303.xlsx")
    provinces = kr.read_cases(file, sheet="시도별", end=END)
    epicentre = provinces.counts[["대구", "경북"]].sum(axis=1)
    rest = provinces.counts.sum(axis=1) - epicentre
    counts = pd.DataFrame({EPICENTRE: epicentre, ELSEWHERE: rest}).rename_axis(columns="region")
    note = "Daegu and Gyeongbuk are added up; the rest includes cases found at the border."
    cases = replace(provinces, counts=counts[counts.index > START], notes=(note,))

    population = dict(zip(REGIONS, PAPER["population"], strict=True))
    model = kr.models.two_patch(population, mobility=MOBILITY, start=START)
    return model.with_parameters(initial_quarantined=counts[:START].sum().tolist()), cases


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    model, cases = model_and_cases()
    replication = kr.fit(model, cases, method="least-squares", seed=seed)
    result = kr.fit(model, cases, seed=seed, workers=workers, **(QUICK if quick else FULL))
    claims = list(table_2_claims(model, result, replication))
    kr.save(
        result,
        folder,
        overwrite=overwrite,
        title="Two patches: Daegu and Gyeongbuk, and the rest of Korea",
        label="Smoke run: too few draws to quote." if quick else "",
        findings=[
            verdicts(claims),
            reproduction_numbers(claims),
            *least_squares_findings(model, cases, replication),
            coverage(result),
        ],
        claims=claims,
    )
    return kr.load(folder)


def table_2_claims(
    model: kr.Model, result: xr.DataTree, replication: xr.DataTree
) -> Iterator[kr.Claim]:
    """Every estimate in Table 2, then the reproduction numbers that those estimates imply."""
    table = xr.Dataset(
        {name: (("region",) * np.ndim(v), v) for name, v in PAPER["estimates"].items()},
        {"region": list(REGIONS)},
    )
    groups = (replication["point_estimate"], result["posterior"], result["prior"])
    published, replicated, posterior, prior = (
        figures(model, values) for values in (table, *(group.to_dataset() for group in groups))
    )
    for name, value in published.items():
        yield kr.Claim(name, float(value), posterior[name], prior[name], float(replicated[name]))


def figures(model: kr.Model, values: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each figure of the claims table, at one point or for every draw."""
    found: dict[str, xr.DataArray] = {}
    for name, symbol in SYMBOLS.items():
        words = name.replace("_", " ").capitalize()
        if "region" in values[name].dims:
            found |= {f"{words} ({symbol}), {r}": values[name].sel(region=r) for r in REGIONS}
        else:
            found[f"{words} ({symbol})"] = values[name]

    # Each phase's R0 is that of the model with the epicentre's rate held at the phase's level.
    held = model.with_parameters(epicentre_transmission_rate="HalfNormal(1)", cases_dispersion=1)
    implied = "implied by Table 2"
    for phase in PHASES:
        level = values.assign(epicentre_transmission_rate=values[f"{phase}_transmission_rate"])
        numbers = held.simulate(1, draws=level)
        local = numbers["R0_local"]
        found[f"Local R0, {EPICENTRE}, {phase} phase ({implied})"] = local.sel(region=EPICENTRE)
        found[f"Global R0, {phase} phase ({implied})"] = numbers["R0"]
    return found | {f"Local R0, {ELSEWHERE} ({implied})": local.sel(region=ELSEWHERE)}


def verdicts(claims: list[kr.Claim]) -> str:
    estimates = [claim.verdict for claim in claims if "R0" not in claim.claim]
    return (
        f"Of the {len(estimates)} estimates in the paper's Table 2, the daily counts support "
        f"{estimates.count('supported')}, contradict {estimates.count('differs')}, and do "
        f"not identify {estimates.count('not identified')}."
    )


def reproduction_numbers(claims: list[kr.Claim]) -> str:
    def estimate(start: str) -> str:
        (claim,) = (claim for claim in claims if claim.claim.startswith(start))
        low, middle, high = np.quantile(claim.posterior, [0.025, 0.5, 0.975])
        return f"{middle:.2f} ({low:.2f} to {high:.2f}; Table 2 implies {claim.published:.2f})"

    early, peak, late = (estimate(f"Local R0, {EPICENTRE}, {phase}") for phase in PHASES)
    return (
        f"In {EPICENTRE} the local R0 was {early} at first, {peak} at its highest, and {late} "
        f"afterwards. In the rest of Korea it was {estimate(f'Local R0, {ELSEWHERE}')}. These "
        "are medians with 95% intervals, given the paper's fixed rates and order of phases."
    )


def least_squares_findings(model: kr.Model, cases: kr.Cases, fit: xr.DataTree) -> Iterator[str]:
    at_table = model.with_parameters(PAPER["estimates"]).simulate(len(cases.counts))
    expected = at_table["cases_expected"].to_pandas()
    table_error = ((expected - cases.counts).cumsum() ** 2).sum(axis=None)
    record = kr.run_record(fit)
    errors = np.sqrt(np.array([table_error, *record["sums_of_squares"]]) / cases.counts.size)
    yield (
        f"By the paper's own measure, Table 2's values miss the cumulative counts by "
        f"{errors[0]:,.0f} cases (root mean square), and our least-squares fit by {errors[1]:,.0f}."
    )
    if not record["verdict"]["trusted"] or len(record["verdict"]["cautions"]) > 1:
        close = int(np.sum(errors[1:] < 1.05 * errors[1]))
        yield (
            f"Least squares does not settle on one answer: {close} of {len(errors) - 1} starts "
            "end within 5% of that error, but not at one point inside the allowed ranges. The "
            "replicated figures are the best of them, and are no estimates."
        )


def coverage(result: xr.DataTree) -> str:
    counted = kr.run_record(result)["coverage"]["cases"]
    return (
        f"The 95% predictive band holds {counted['inside_95']} of the {counted['observed']} daily "
        f"counts, and the 50% band {counted['inside_50']}."
    )


if __name__ == "__main__":
    run(Path("runs/two_patch"))
