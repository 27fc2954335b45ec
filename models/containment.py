"""Kim, Kim and Park (2022): Italy without containment and Korea with it, in early 2020.

The paper fits cumulative cases and deaths by least squares, and then tries Korea's policies one by
one on a society like Italy. Here NUTS fits the daily counts, and every draw tries the policies.
"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_kr as kr

PAPER = tomllib.loads((Path(__file__).parents[1] / "data/published/containment.toml").read_text())
POPULATION = {"Italy": 60e6, "Korea": 51.8e6}
START, CHANGE = "2020-01-19", "2020-02-27"
FULL: dict[str, Any] = {"draws": 1000, "tune": 300, "steps_per_day": 6}
QUICK: dict[str, Any] = {"draws": 100, "tune": 100, "retries": 0}

# The asymptomatic fraction, and which of Korea's cases are fitted: all, or those infected there.
MAIN, HALF, LOCAL = "asymptomatic_20", "asymptomatic_50", "local_cases"
FITS = {MAIN: (0.2, "계(명)"), HALF: (0.5, "계(명)"), LOCAL: (0.2, "국내발생(명)")}
TITLES = {MAIN: "20% asymptomatic", HALF: "50% asymptomatic", LOCAL: "20%, local cases only"}

# The paper does not print the policy experiments' first state, or the death fraction in them.
SOCIETY, SEEDED, DEATH_FRACTION, POLICY_DAY = 1e8, 1e-6, 0.03, 50
DAY_ZERO = pd.Timestamp("2020-01-01")
SICK, WELL = "symptomatic_testing_rate", "asymptomatic_testing_rate"
# Each policy takes parameters of the society to Korea's estimates.
POLICIES = {
    "Tracing and quarantine": {"quarantine_probability": "quarantine_probability"},
    "Distancing": {"contact_rate": "contact_rate"},
    "Testing the symptomatic": {SICK: f"later_{SICK}"},
    "Testing both": {SICK: f"later_{SICK}", WELL: f"later_{WELL}"},
}
SETTINGS = {
    "Italy": {},
    "Korea to 26 February": POLICIES["Tracing and quarantine"]
    | POLICIES["Distancing"]
    | {SICK: SICK, WELL: WELL},
}
SETTINGS["Korea from 27 February"] = SETTINGS["Korea to 26 February"] | POLICIES["Testing both"]
OUTCOMES = {
    "cases_peak": "peak of newly confirmed, %",
    "cases_peak_day": "day of that peak",
    "infections_total": "infected, %",
    "deaths_total": "dead, %",
}
QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}


def cases_and_deaths(korean_cases: str) -> dict[str, kr.Cases]:
    """Korea from 20 January, and Italy from 25 February, as its file opens with a total."""
    italy = kr.fetch("italy-dpc/dpc-covid19-ita-andamento-nazionale.csv")
    korea = kr.fetch("suh2024/COVID-19_confirmed_230303.xlsx")
    found = {}
    for name, columns in (
        ("cases", ("totale_casi", korean_cases)),
        ("deaths", ("deceduti", "사망(명)")),
    ):
        parts = (
            kr.read_cases(italy, count_column=columns[0], cumulative=True, end="2020-03-14"),
            kr.read_cases(korea, sheet="발생별", count_column=columns[1], end="2020-04-30"),
        )
        counts = pd.concat(
            [part.counts.squeeze() for part in parts], axis=1, keys=POPULATION, sort=True
        )
        sources = " and ".join(part.source for part in parts)
        found[name] = replace(parts[1], counts=counts, source=sources, sha256="", notes=())
    return found


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    kr.check_folder(folder, overwrite=overwrite)
    label = "Smoke run: too few draws to quote." if quick else ""
    model = kr.models.containment(POPULATION, start=START, change_date=CHANGE)
    fits, settings = {}, QUICK if quick else FULL
    for name, (fraction, column) in FITS.items():
        variant, data = (
            model.with_parameters(asymptomatic_fraction=fraction),
            cases_and_deaths(column),
        )
        fits[name] = kr.fit(variant, data, seed=seed, workers=workers, **settings)
        if name == MAIN:
            point = kr.fit(
                variant, data, method="least-squares", seed=seed, starts=6, steps_per_day=6
            )
        else:
            kr.save(fits[name], folder / name, overwrite=overwrite, title=TITLES[name], label=label)

    figures = {
        name: table_1(fit["posterior"].to_dataset(), FITS[name][0]) for name, fit in fits.items()
    }
    prior = table_1(fits[MAIN]["prior"].to_dataset(), 0.2)
    tried = {
        name: policies(fits[name]["posterior"].to_dataset(), FITS[name][0], 150)
        for name in (MAIN, HALF)
    }
    claims = [*table_claims(figures[MAIN], prior, point), *policy_claims(fits[MAIN], tried[MAIN])]
    growth = ["reference_growth_rate", "growth_rate"]
    learned = what_was_learned(
        figures[MAIN].merge(fits[MAIN]["posterior"].dataset[growth]),
        prior.merge(fits[MAIN]["prior"].dataset[growth]),
    )
    ends = ending_chances(fits)
    kr.save(
        fits[MAIN],
        folder,
        overwrite=overwrite,
        title="Containment in Italy and Korea",
        label=label,
        findings=list(findings(figures, learned, ends, point)),
        claims=claims,
        exhibits=[estimates_exhibit(figures), learned, ends, *policy_exhibits(tried)],
    )
    return kr.load(folder)


def society(values: xr.Dataset, fraction: float) -> tuple[kr.Model, xr.Dataset]:
    """One population with Italy's parameters, whose noise plays no part."""
    model = kr.models.containment(SOCIETY, start=DAY_ZERO).with_parameters(
        asymptomatic_fraction=fraction, contact_rate="LogNormal(0, 1)",
        initial_symptomatic=SEEDED * SOCIETY, initial_asymptomatic=0, initial_exposed=0,
        cases_dispersion=1, deaths_dispersion=1,
    )  # fmt: skip
    fatal = (
        values["death_fraction"].sel(region="Italy", drop=True)
        if "region" in values
        else DEATH_FRACTION
    )
    own = {
        "contact_rate": values["reference_contact_rate"],
        SICK: values[f"reference_{SICK}"],
        WELL: 0.0,
        "quarantine_probability": 0.0,
        "death_fraction": fatal,
    }
    return model, values.assign(own)


def reproduction_numbers(
    values: xr.Dataset, fraction: float, settings: dict[str, dict[str, str]]
) -> xr.Dataset:
    """The society's R0 under each of ``settings``."""
    model, draws = society(values, fraction)
    changed = [draws.assign({k: values[v] for k, v in one.items()}) for one in settings.values()]
    stacked = xr.concat(changed, pd.Index(list(settings), name="sample"), data_vars="all")
    return model.simulate(1, draws=stacked)["R0"].to_dataset("sample")


def table_1(values: xr.Dataset, fraction: float) -> xr.Dataset:
    numbers = reproduction_numbers(values, fraction, {f"R0, {k}": v for k, v in SETTINGS.items()})
    return values[list(PAPER["estimates"])].merge(numbers)


def policies(values: xr.Dataset, fraction: float, days: int) -> xr.DataTree:
    model, draws = society(values, fraction)
    start = DAY_ZERO + pd.Timedelta(days=POLICY_DAY + 1)
    changes = {
        label: [kr.Change(name, set=values[source], start=start) for name, source in policy.items()]
        for label, policy in POLICIES.items()
    }
    return kr.scenarios(model, changes, draws=draws, until=DAY_ZERO + pd.Timedelta(days=days))


def in_paper_units(values: Any, outcome: str) -> Any:
    return values if outcome.endswith("_day") else 100 * values / SOCIETY


def table_claims(
    posterior: xr.Dataset, prior: xr.Dataset, point: xr.DataTree
) -> Iterator[kr.Claim]:
    replicated = table_1(point["point_estimate"].to_dataset(), 0.2)
    published = PAPER["estimates"] | {
        f"R0, {k}": v for k, v in PAPER["reproduction_numbers"].items()
    }
    rows = [(name, name, value) for name, value in published.items()]
    rows.append(("R0, Italy (in the text)", "R0, Italy", PAPER["reference_number_in_text"]))
    for label, name, value in rows:
        yield kr.Claim(label, value, posterior[name], prior[name], float(replicated[name]))
    yield kr.Claim("Asymptomatic fraction (assumed)", PAPER["asymptomatic_fraction"])


def policy_claims(fit: xr.DataTree, by_day_150: xr.DataTree) -> Iterator[kr.Claim]:
    """Replicated here means Table 1's own values, run through the same policies."""
    ours = {150: by_day_150, 365: policies(fit["posterior"].to_dataset().thin(draw=4), 0.2, 365)}
    theirs = {days: policies(xr.Dataset(PAPER["estimates"]), 0.2, days) for days in ours}
    for policy, outcome, days, value in PAPER["scenarios"]["figures"]:
        draws, replicated = (
            in_paper_units(runs[days]["outcomes"][outcome].sel(scenario=policy), outcome)
            for runs in (ours, theirs)
        )
        label = f"{policy.replace('baseline', 'No policy')}: {OUTCOMES[outcome]}, by day {days}"
        yield kr.Claim(label, value, draws, replicated=replicated.item())


def interval(draws: Any) -> dict[str, float]:
    return dict(zip(QUANTILES, np.quantile(draws, list(QUANTILES.values())), strict=True))


def estimates_exhibit(figures: dict[str, xr.Dataset]) -> kr.Exhibit:
    rows = [
        {"label": name, "line": TITLES[fit], **interval(draws)}
        for fit, table in figures.items()
        for name, draws in table.items()
    ]
    text = "Table 1 under each assumption. The model has no imports, so one fit leaves them out."
    return kr.Exhibit("estimates", "Estimates", pd.DataFrame(rows), text, "intervals", log_x=True)


def what_was_learned(posterior: xr.Dataset, prior: xr.Dataset) -> kr.Exhibit:
    def with_combinations(table: xr.Dataset) -> xr.Dataset:
        chance = (
            0.8 * table["symptomatic_infection_probability"]
            + 0.2 * table["asymptomatic_infection_probability"]
        )
        italy, korea = table["reference_contact_rate"], table["contact_rate"]
        return table.assign(
            {
                "Italy's contacts times the chance of infection": italy * chance,
                "Korea's contacts times the chance of infection": korea * chance,
                "Korea's contacts over Italy's": korea / italy,
            }
        )

    posterior, prior = with_combinations(posterior), with_combinations(prior)
    kept = {
        name: float(np.log(posterior[name]).std() / np.log(prior[name]).std()) for name in posterior
    }
    rows = [
        {"quantity": k, "spread_kept": kept[k], **interval(posterior[k])}
        for k in sorted(kept, key=kept.__getitem__)
    ]
    text = (
        "The share of the prior's spread, on the log scale, that the posterior keeps. A product "
        "can be well known when neither of its factors is."
    )
    return kr.Exhibit("identified", "What the data identify", pd.DataFrame(rows), text)


def ending_chances(fits: dict[str, xr.DataTree]) -> kr.Exhibit:
    rows = []
    for name, fit in fits.items():
        numbers = reproduction_numbers(fit["posterior"].to_dataset(), FITS[name][0], POLICIES)
        for label, number in numbers.items():
            chance = float((number < 1).mean())
            rows.append(
                {
                    "fit": TITLES[name],
                    "policy": label,
                    **interval(number),
                    "probability_of_ending": chance,
                }
            )
    text = (
        "R0 in a society like Italy under each policy. The policy ends the epidemic by itself, "
        "without help from immunity, if that is below 1."
    )
    return kr.Exhibit("ending", "Which policy ends the epidemic", pd.DataFrame(rows), text)


def policy_exhibits(tried: dict[str, xr.DataTree]) -> Iterator[kr.Exhibit]:
    curves, effects = [], []
    for name, runs in tried.items():
        band = in_paper_units(runs["bands"]["infections"].squeeze("region", drop=True), "")
        band = band.sel(statistic=list(QUANTILES)).assign_coords(date=np.arange(1, 151))
        table = band.to_dataset("statistic").to_dataframe().reset_index()
        curves.append(
            table.rename(columns={"date": "x", "scenario": "line"}).assign(panel=TITLES[name])
        )
        for policy in POLICIES:
            for outcome, words in OUTCOMES.items():
                change = in_paper_units(runs["differences"][outcome].sel(scenario=policy), outcome)
                benefit = runs["summary"]["probability_of_benefit"].sel(
                    scenario=policy, outcome=outcome
                )
                where = {"fit": TITLES[name], "policy": policy, "outcome": words}
                effects.append(
                    where | interval(change) | {"probability_of_benefit": benefit.item()}
                )
    text = f"A society like Italy, with each policy from day {POLICY_DAY}."
    yield kr.Exhibit(
        "policies",
        "The four policies",
        pd.concat(curves),
        text,
        "lines",
        "Day",
        "Infected a day, %",
    )
    text = "Each draw with the policy, less the same draw without it, by day 150."
    yield kr.Exhibit("policy_effects", "Their effects", pd.DataFrame(effects), text)


def findings(
    figures: dict[str, xr.Dataset], learned: kr.Exhibit, ends: kr.Exhibit, point: xr.DataTree
) -> Iterator[str]:
    def estimate(draws: xr.DataArray) -> str:
        low, middle, high = interval(draws).values()
        return f"{middle:.2f} ({low:.2f} to {high:.2f})"

    numbers = [
        f"{estimate(figures[MAIN][f'R0, {setting}'])} in {setting} (paper: {value:.2f})"
        for setting, value in PAPER["reproduction_numbers"].items()
    ]
    yield f"With 20% asymptomatic, R0 (median and 95% interval) was {'; '.join(numbers)}."
    chances = ends.table.set_index(["fit", "policy"])["probability_of_ending"]
    for fit in TITLES.values():
        listed = ", ".join(f"{policy.lower()} {chances[fit, policy]:.0%}" for policy in POLICIES)
        yield f"The probability that a policy ends the epidemic ({fit}): {listed}."
    ratio = figures[MAIN]["contact_rate"] / figures[MAIN]["reference_contact_rate"]
    published = PAPER["estimates"]["contact_rate"] / PAPER["estimates"]["reference_contact_rate"]
    yield (
        f"Korea's contact rate was {estimate(ratio)} times Italy's (paper: {published:.2f}). "
        f"The probability that it was lower, as the distancing policy assumes, is "
        f"{float((ratio < 1).mean()):.0%}."
    )
    unknown = learned.table.query("spread_kept > 0.8")["quantity"]
    yield f"The data leave these much as their priors had them: {', '.join(unknown) or 'none'}."
    if not kr.run_record(point)["verdict"]["trusted"]:
        yield (
            "Least squares does not settle on one answer, so Table 1's replicated figures are the "
            "best of its starts, and are no estimates."
        )


if __name__ == "__main__":
    run(Path("runs/containment"))
