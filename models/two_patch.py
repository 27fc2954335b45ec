"""Kim et al. (2020): Daegu and Gyeongbuk against the rest of Korea, 18 February to 24 March 2020.

The paper fits cumulative counts by least squares. This script repeats that, fits the same model to
the daily counts by NUTS, and sets both beside the paper's Table 2. Then it runs the paper's
scenarios on every draw, and its sensitivity analysis.
"""

import json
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
FULL = {"draws": 1300, "tune": 250, "target_accept": 0.97}
QUICK = {"draws": 150, "tune": 150, "retries": 0}

DAY_60 = pd.Timestamp(START) + pd.Timedelta(days=60)
QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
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


def travel(out: float, back: float) -> list[kr.Change]:
    """In percent of the usual number of travellers."""
    return [kr.Change("mobility", set=MOBILITY * np.array([[0, out], [back, 0]]))]


def transmission(factor: float) -> list[kr.Change]:
    return [
        kr.Change(f"{where}_transmission_rate", scale=factor) for where in ("epicentre", "other")
    ]


def detection(factor: float) -> list[kr.Change]:
    return [kr.Change("detection_rate", scale=factor)]


SCENARIOS = {
    "Travel 10% out, 1% back": travel(10, 1),
    "Travel 9% each way": travel(9, 9),
    "Travel 10% each way": travel(10, 10),
    "Transmission 10% lower": transmission(0.9),
    "Transmission halved": transmission(0.5),
    "Detection twice as fast": detection(2),
    "Detection 5 times faster": detection(5),
}
# This one needs hundreds of solver steps a day, so it runs on some of the draws.
STIFF = {"Detection 500 times faster": detection(500)}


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
    kr.check_folder(folder, overwrite=overwrite)
    model, cases = model_and_cases()
    replication = kr.fit(model, cases, method="least-squares", seed=seed)
    result = kr.fit(model, cases, seed=seed, workers=workers, **(QUICK if quick else FULL))
    tried = kr.scenarios(result, SCENARIOS, until=DAY_60)
    # Curves over a range need fewer draws than single figures do.
    few = result["posterior"].to_dataset().thin(draw=1 if quick else 13)
    claims = [*table_2_claims(model, result, replication), *scenario_claims(result, tried, few)]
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
            scenario_findings(tried),
            coverage(result),
        ],
        claims=[*claims, *assumed()],
        exhibits=[
            *scenario_exhibits(tried),
            sweeps(result, few),
            number_over_mobility(model, few),
            sensitivity(model),
        ],
    )
    return kr.load(folder)


def table_2_claims(
    model: kr.Model, result: xr.DataTree, replication: xr.DataTree
) -> Iterator[kr.Claim]:
    """Every estimate in Table 2, then the reproduction numbers that those estimates imply."""
    table = table_2_as_a_draw()
    groups = (replication["point_estimate"], result["posterior"], result["prior"])
    published, replicated, posterior, prior = (
        figures(model, values) for values in (table, *(group.to_dataset() for group in groups))
    )
    for name, value in published.items():
        yield kr.Claim(name, float(value), posterior[name], prior[name], float(replicated[name]))


def by_phase(values: xr.Dataset) -> xr.Dataset:
    levels = [values[f"{phase}_transmission_rate"] for phase in PHASES]
    stacked = xr.concat(levels, pd.Index(PHASES, name="sample"))
    return values.assign(epicentre_transmission_rate=stacked)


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
    numbers, implied = held.simulate(1, draws=by_phase(values)), "implied by Table 2"
    for phase in PHASES:
        local, whole = (numbers[name].sel(sample=phase) for name in ("R0_local", "R0"))
        found[f"Local R0, {EPICENTRE}, {phase} phase ({implied})"] = local.sel(region=EPICENTRE)
        found[f"Global R0, {phase} phase ({implied})"] = whole
    return found | {f"Local R0, {ELSEWHERE} ({implied})": local.sel(region=ELSEWHERE)}


def assumed() -> Iterator[kr.Claim]:
    pairs = {"Population": PAPER["population"], "Daily travellers out": PAPER["daily_travellers"]}
    for name, values in pairs.items():
        for region, value in zip(REGIONS, values, strict=True):
            yield kr.Claim(f"{name}, {region} (assumed)", value)
    for name, value in PAPER["assumed"].items():
        yield kr.Claim(f"{name.replace('_', ' ').capitalize()} (assumed)", value)


def table_2_as_a_draw() -> xr.Dataset:
    table = PAPER["estimates"]
    early, peak, late = (table[f"{phase}_transmission_rate"] for phase in PHASES)
    ratios = {
        "early_to_peak_ratio": early / peak,
        "late_to_early_ratio": late / early,
        "first_to_second_day_ratio": table["first_change_day"] / table["second_change_day"],
    }
    return xr.Dataset(
        {name: (("region",) * np.ndim(v), v) for name, v in (table | ratios).items()},
        {"region": list(REGIONS)},
    )


def scenario_figure(runs: xr.DataTree, scenario: str, region: str, outcome: str) -> xr.DataArray:
    own = runs["outcomes"].to_dataset().sel(region=region)
    if not outcome.startswith("change"):
        return own[f"cases_{outcome}"].sel(scenario=scenario)
    change = runs["differences"].dataset["cases_total"].sel(scenario=scenario, region=region)
    return 100 * change / own["cases_total"].sel(scenario="baseline") if "%" in outcome else change


def scenario_claims(result: xr.DataTree, tried: xr.DataTree, few: xr.Dataset) -> Iterator[kr.Claim]:
    """Replicated here means Table 2's own values, run through the same scenarios."""
    theirs = kr.scenarios(
        result, SCENARIOS | STIFF, until=DAY_60, draws=table_2_as_a_draw(), progress=False
    )
    stiff = kr.scenarios(result, STIFF, until=DAY_60, draws=few, progress=False)
    for scenario, number, outcome, value in PAPER["scenarios"]["figures"]:
        where = scenario, ("all", *REGIONS)[number], outcome
        label = (
            f"{scenario.capitalize()}, {('Korea', *REGIONS)[number]}: cases to day 60, {outcome}"
        )
        replicated = scenario_figure(theirs, *where).item()
        draws = scenario_figure(stiff if scenario in STIFF else tried, *where)
        yield kr.Claim(label, value, draws, replicated=replicated)


def quantile_table(draws: xr.DataArray, **names: str) -> pd.DataFrame:
    """A row for each element, with its other dimensions renamed to an exhibit's columns."""
    found = draws.quantile(list(QUANTILES.values()), ["chain", "draw"])
    table = found.assign_coords(quantile=list(QUANTILES)).to_dataset("quantile").to_dataframe()
    return table.reset_index().rename(columns=names)


def scenario_exhibits(tried: xr.DataTree) -> Iterator[kr.Exhibit]:
    table = tried["summary"].to_dataset().to_dataframe().reset_index()
    table = table.query("scenario != 'baseline' and outcome.str.startswith('cases')")
    shown = ["scenario", "region", "outcome", *(f"difference_{q}" for q in QUANTILES)]
    text = (
        "Each draw under the scenario from 19 February, less the same draw without it, to day 60."
    )
    text = " ".join([text, *(c for c in json.loads(tried.attrs["cautions"]) if "empties" in c)])
    yield kr.Exhibit("scenarios", "Scenarios", table[[*shown, "probability_of_benefit"]], text)

    bands = tried["bands"].dataset["cases"].sel(statistic=list(QUANTILES), region=list(REGIONS))
    chosen = ["baseline", "Travel 10% each way", "Transmission halved", "Detection 5 times faster"]
    curves = bands.sel(scenario=chosen).to_dataset("statistic").to_dataframe().reset_index()
    curves = curves.rename(columns={"date": "x", "region": "panel", "scenario": "line"})
    yield kr.Exhibit("scenario_curves", "Daily cases by scenario", curves, plot="lines")


def sweeps(result: xr.DataTree, draws: xr.Dataset) -> kr.Exhibit:
    ranges: dict[str, dict[float, list[kr.Change]]] = {
        "Travel, % of usual": {x: travel(x, x) for x in (1, 3, 5, 7, 9)},
        "Transmission, times": {x: transmission(x) for x in (0.5, 0.6, 0.7, 0.8, 0.9, 1)},
        "Detection, times": {x: detection(x) for x in (1, 2, 3, 4, 5)},
    }
    changes = {f"{panel}|{x}": one for panel, row in ranges.items() for x, one in row.items()}
    runs = kr.scenarios(result, changes, until=DAY_60, draws=draws, progress=False)
    table = quantile_table(
        runs["outcomes"]["cases_total"].drop_sel(scenario="baseline"), region="line"
    )
    table[["panel", "x"]] = table.pop("scenario").str.split("|", expand=True)
    text = "Cases to day 60 as each measure varies alone, as in the paper's Figure 11."
    return kr.Exhibit(
        "sweeps", "How much each measure does", table.astype({"x": float}), text, "lines"
    )


def number_over_mobility(model: kr.Model, draws: xr.Dataset) -> kr.Exhibit:
    held = model.with_parameters(epicentre_transmission_rate="HalfNormal(1)", cases_dispersion=1)
    both = by_phase(draws).sel(sample=["early", "peak"])
    tables = []
    for out in (0.5, 5, 15, 30):
        for line, back in (("As many return", out), ("1% return", 1)):
            moving = held.with_parameters(mobility=travel(out, back)[0].set)
            table = quantile_table(moving.simulate(1, draws=both)["R0"], sample="panel")
            tables.append(table.assign(x=out, line=line, panel=table["panel"] + " phase"))
    text = "Both regions together, with everyone susceptible, as in the paper's Figure 7."
    x_label = "Travel out of the epicentre, % of usual"
    return kr.Exhibit(
        "mobility", "Global R0 over mobility", pd.concat(tables), text, "lines", x_label
    )


def sensitivity(model: kr.Model) -> kr.Exhibit:
    """The paper does not give its ranges, so each factor is within 20% of Table 2's value."""
    ranges = {"mobility": "Uniform(0.8, 1.2)"}
    varied = PAPER["estimates"] | {
        "undetected_fraction": [PAPER["assumed"]["undetected_fraction"]] * 2
    }
    for name, given in varied.items():
        names = [f"{name}[{region}]" for region in REGIONS] if np.ndim(given) else [name]
        for key, value in zip(names, np.atleast_1d(given), strict=True):
            ranges[key] = f"Uniform({0.8 * value}, {1.2 * value})"
    at_table = model.with_parameters(PAPER["estimates"])
    found = kr.sobol(
        at_table, lambda paths: paths["cases"].sum("date"), ranges, days=60, samples=512
    )
    columns = {"parameter": "label", "output": "panel", "total": "q50"}
    table = found.rename(columns=columns | {"total_low": "q2.5", "total_high": "q97.5"})
    text = (
        "Total Sobol indices of the cases to day 60, with bootstrap intervals, as in the paper's "
        "Figure 6. Each factor varies within 20% of Table 2's value."
    )
    return kr.Exhibit("sobol", "Sensitivity", table, text, "intervals", "Share of the variance")


def scenario_findings(tried: xr.DataTree) -> str:
    def change(scenario: str, region: str = "all") -> str:
        low, middle, high = np.quantile(
            scenario_figure(tried, scenario, region, "change, %"), [0.025, 0.5, 0.975]
        )
        return f"{middle:+.0f}% ({low:+.0f}% to {high:+.0f}%)"

    more_travel = "Travel 10% each way"
    return (
        f"By day 60, halving transmission changes Korea's cases by "
        f"{change('Transmission halved')}, and detecting twice as fast by "
        f"{change('Detection twice as fast')}. Ten times the travel "
        f"changes them by {change(more_travel, EPICENTRE)} in {EPICENTRE}, and by "
        f"{change(more_travel, ELSEWHERE)} elsewhere."
    )


def verdicts(claims: list[kr.Claim]) -> str:
    estimates = [c.verdict for c in claims if any(f"({s})" in c.claim for s in SYMBOLS.values())]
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
            "end within 5% of that error, but at different parameters or on a bound. The "
            "replicated figures come from the best start; do not quote them as estimates."
        )


def coverage(result: xr.DataTree) -> str:
    counted = kr.run_record(result)["coverage"]["cases"]
    return (
        f"The 95% predictive band holds {counted['inside_95']} of the {counted['observed']} daily "
        f"counts, and the 50% band {counted['inside_50']}."
    )


if __name__ == "__main__":
    run(Path("runs/two_patch"))
