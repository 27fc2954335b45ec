"""What the case counts can tell, from simulated outbreaks whose truth is known.

First the paper's own test. Then the coverage of Re. Then outbreaks that share Korea's curve of
cases and differ in a constant ascertainment rate, with and without a serosurvey.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import korea
import numpy as np
import outbreaks
import pandas as pd
import plain_commuter as plain
import trials
import xarray as xr
from fits import side_by_side
from summaries import ENDS, SMOKE, written
from trials import NO_SURVEY, Row

import bayes_kr as kr

THEIRS, OURS, NUTS = "The paper's filter", "Our filter", "NUTS"
ALIKE = "NUTS, both kinds of infection alike"
SETTINGS = {THEIRS: "published", OURS: "default"}
SMALL, LARGE = "5,284 people", "500,000 people"
REAL = "Real counts"
# Whose cases a set of outbreaks follows, and whether its R answers its own hidden infections.
SETS = {
    "2020, R set beforehand": (korea.START, False),
    "2021, R set beforehand": ("2020-11-01", False),
    "2020, R answers infections": (korea.START, True),
}


@dataclass(frozen=True)
class Effort:
    papers_outbreaks: int
    papers_days: int
    outbreaks_a_set: int
    days: int
    true_rates: tuple[float, ...]
    eakf: Row
    nuts: Row | None


FULL = Effort(100, 120, 10, 384, (0.2, 0.45, 0.7), {}, {"chains": 2, "draws": 400})
QUICK = Effort(3, 30, 1, 90, (0.2, 0.7), {"members": 40}, None)


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    kr.check_folder(folder, overwrite=overwrite)
    effort = QUICK if quick else FULL
    first, second, third = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    tested = papers_test(effort, first, workers)
    covered = coverage(effort, second, workers)
    rates = ascertainment(effort, third, workers)
    cases, survey = real_cases(korea.START, effort.days), survey_within(effort.days)
    model = korea.model(serosurvey=survey)
    kr.save(
        kr.fit(model, cases, method="eakf", seed=seed, workers=workers, **effort.eakf),
        folder,
        overwrite=overwrite,
        title="What case counts can tell of the ascertainment rate",
        label=SMOKE * quick,
        findings=list(findings(tested, covered, rates)),
        exhibits=[
            rate_exhibit(rates),
            rate_table(rates),
            coverage_exhibit(covered),
            papers_exhibit(tested),
        ],
    )
    return kr.load(folder)


def real_cases(start: str, days: int) -> kr.Cases:
    return korea.cases(f"{pd.Timestamp(start) + pd.Timedelta(days=days - 1):%Y-%m-%d}", start)


def survey_within(days: int) -> dict:
    """The real survey. Only a smoke run is too short to hold all its dates."""
    last = f"{pd.Timestamp(korea.START) + pd.Timedelta(days=days - 1):%Y-%m-%d}"
    return korea.SEROSURVEY | {"end": min(last, str(korea.SEROSURVEY["end"]))}


def a_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def papers_test(effort: Effort, rng: np.random.Generator, workers: int | None) -> pd.DataFrame:
    made = outbreaks.of_the_paper(effort.papers_outbreaks, effort.papers_days, rng)
    settings = effort.eakf | {"runs": 1, "paths": 10}
    tasks = {
        (k,): partial(trials.papers_test, one, a_seed(rng), settings) for k, one in enumerate(made)
    }
    return trials.as_table(side_by_side("The paper's test", tasks, workers), "outbreak")


def coverage(effort: Effort, rng: np.random.Generator, workers: int | None) -> pd.DataFrame:
    """Every rate is drawn from its range in Table 1, so those that our model fixes are wrong."""
    tasks, settings = {}, effort.eakf | {"runs": 1, "paths": 300}
    for name, (start, feedback) in SETS.items():
        rates, real = plain.from_ranges(effort.outbreaks_a_set, rng), real_cases(start, effort.days)
        for k, one in enumerate(outbreaks.steered(rates, real.counts, rng, feedback=feedback)):
            for method, setting in SETTINGS.items():
                task = partial(trials.re_coverage, one, setting, a_seed(rng), settings)
                tasks[name, k, method] = task
    found = side_by_side("The coverage of Re", tasks, workers)
    return trials.as_table(found, "set", "outbreak", "method")


def ascertainment(effort: Effort, rng: np.random.Generator, workers: int | None) -> pd.DataFrame:
    """The other rates are at the middles of their ranges, where our model fixes them."""
    real, design = real_cases(korea.START, effort.days), survey_within(effort.days)
    rates = {k: np.full(len(effort.true_rates), np.mean(ends)) for k, ends in plain.RANGES.items()}
    rates["ascertainment"] = np.array(effort.true_rates)
    worlds: dict[Any, tuple[Any, dict]] = {
        one.rates["ascertainment"]: (
            one.cases,
            {SMALL: one.serosurvey(design, rng)}
            | {LARGE: one.serosurvey(design | {"tested": 500_000}, rng)},
        )
        for one in outbreaks.steered(rates, real.counts, rng)
    }
    worlds[REAL] = real, {SMALL: design}
    tasks = dict(nuts_tasks(worlds, effort, rng)) if effort.nuts else {}
    for truth, (cases, surveys) in worlds.items():
        for method, size in [(THEIRS, NO_SURVEY), *((OURS, k) for k in (NO_SURVEY, *surveys))]:
            arguments = cases, SETTINGS[method], surveys.get(size), truth == REAL, a_seed(rng)
            settings = effort.eakf | {"runs": 2, "paths": 100}
            tasks[truth, method, size] = partial(trials.rate_by_filter, *arguments, settings)
    rows = []
    for (truth, method, size), found in side_by_side("The rate", tasks, workers).items():
        own, *weighed = found if isinstance(found, list) else [found]
        for survey, row in ((size, own), *((SMALL, row) for row in weighed)):
            positive = worlds[truth][1].get(survey, {}).get("positive")
            labels = {"truth": truth, "method": method, "survey": survey, "positive": positive}
            rows.append(labels | row)
    return pd.DataFrame(rows)


def nuts_tasks(worlds: dict, effort: Effort, rng: np.random.Generator) -> Iterator[tuple]:
    """One fit a world, with the small survey weighed in; two more where the rate is lowest."""

    def task(truth: Any, survey: dict | None, weighed_in: dict | None, fixed: Row) -> Any:
        arguments = worlds[truth][0], survey, weighed_in, fixed, truth == REAL, a_seed(rng)
        return partial(trials.rate_by_nuts, *arguments, effort.nuts or {})

    for truth, (_, surveys) in worlds.items():
        yield (truth, NUTS, NO_SURVEY), task(truth, None, surveys[SMALL], {})
    lowest = min(effort.true_rates)
    yield (lowest, NUTS, LARGE), task(lowest, worlds[lowest][1][LARGE], None, {})
    yield (lowest, ALIKE, NO_SURVEY), task(lowest, None, None, trials.ALIKE)


def share_held(rows: pd.DataFrame) -> str:
    """With its standard error, from the differences between outbreaks."""
    each = rows.groupby(["set", "outbreak"])[["held", "days"]].sum()
    if not (days := each["days"].sum()):
        return ""
    share, count = each["held"].sum() / days, len(each)
    if count == 1:
        return f"{share:.1%}"
    variance = ((each["held"] - share * each["days"]) ** 2).sum() * count / (count - 1)
    return f"{share:.1%} ± {np.sqrt(variance) / days:.1%}"


def findings(tested: pd.DataFrame, covered: pd.DataFrame, rates: pd.DataFrame) -> Iterator[str]:
    simulated = rates[rates["truth"] != REAL]
    truths = ", ".join(map(str, simulated["truth"].unique()))

    def medians(method: str, survey: str, column: str = "q50") -> str:
        rows = simulated[(simulated["method"] == method) & (simulated["survey"] == survey)]
        return ", ".join(f"{value:.2f}" for value in rows[column])

    yield (
        f"Simulated outbreaks followed Korea's cases, with constant ascertainment rates of "
        f"{truths}. The paper's filter reported {medians(THEIRS, NO_SURVEY, 'early')} in May 2020 "
        f"and {medians(THEIRS, NO_SURVEY)} at the end. Ours reported {medians(OURS, NO_SURVEY)}"
        + (f", and NUTS {found}." if (found := medians(NUTS, NO_SURVEY)) else ".")
    )
    for _, row in rates[rates["method"] == ALIKE].iterrows():
        yield (
            "If reported and unreported infections are assumed to be alike, so that the rate has "
            f"no say in the time between generations, NUTS reports {interval(row)} for a true "
            f"rate of {row['truth']}."
        )
    real = rates[(rates["truth"] == REAL) & (rates["survey"] == SMALL)]
    by_method = "; ".join(f"{row['method']}: {interval(row)}" for _, row in real.iterrows())
    yield (
        f"With a simulated serosurvey of {SMALL}, our filter reported {medians(OURS, SMALL)}, and "
        f"with one of {LARGE}, {medians(OURS, LARGE)}. With the real survey and the real counts, "
        f"the estimates are these. {by_method}."
    )
    shares = {key: share_held(rows) for key, rows in covered.groupby(["method", "estimate"])}
    yield (
        f"In simulated outbreaks, the true Re lay within {shares[OURS, 'filter']} of our filter's "
        f"95% intervals, {shares[OURS, 'smoother']} of our smoother's, and "
        f"{shares[THEIRS, 'filter']} of those of the paper's filter."
    )
    rate = tested[tested["quantity"] == "ascertainment"]
    yield (
        f"In the paper's own test, of {len(rate)} simulated outbreaks with constant rates, its "
        f"estimate of ascertainment has a correlation of {rate['estimate'].corr(rate['truth']):.2f}"
        f" with the truth. The median outbreak there infects {rate['attacked'].median():.0%} of "
        "the country."
    )


def interval(row: Any) -> str:
    return written(row["q50"], row["q2.5"], row["q97.5"])


def world_name(truth: Any) -> str:
    return truth if truth == REAL else f"Simulated, true rate {truth}"


def rate_exhibit(rates: pd.DataFrame) -> kr.Exhibit:
    table = rates[list(ENDS)].assign(
        panel=rates["truth"].map(world_name),
        label=rates["method"],
        line=[size if size == NO_SURVEY else f"Survey of {size}" for size in rates["survey"]],
    )
    table["line"] = table["line"].replace(NO_SURVEY, "Counts alone")
    text = (
        "Medians and 95% intervals at the end. The prior is uniform from 0.1 to 0.75, which the "
        "paper's filter may leave."
    )
    title = "The ascertainment rate, by each method"
    return kr.Exhibit("rate", title, table.sort_values("panel", kind="stable"), text, "intervals")


def rate_table(rates: pd.DataFrame) -> kr.Exhibit:
    headings = {
        "positive": "Positive",
        "early": "In May 2020",
        "r_hat": "Worst R-hat",
        "divergences": "Divergences",
        "share_of_draws": "Draws that count",
    }
    table = pd.DataFrame({"Outbreak": rates["truth"].map(world_name)}).assign(
        Method=rates["method"], Survey=rates["survey"], Estimate=rates.apply(interval, axis=1)
    )
    table = table.join(rates.filter(headings).astype(float).round(3).rename(columns=headings))
    text = (
        "NUTS has two short chains, and weighs the small survey in by importance sampling. The "
        "fit on the rest of this page is our filter's, with the real survey."
    )
    return kr.Exhibit("rates", "The same, in figures", table.sort_values("Outbreak"), text)


def coverage_exhibit(covered: pd.DataFrame) -> kr.Exhibit:
    names = {(OURS, "filter"): OURS, (OURS, "smoother"): "Our smoother", (THEIRS, "filter"): THEIRS}
    parts = [("All", covered), *covered.groupby("set", sort=False)]
    parts += [(f"At {str(k).lower()}", rows) for k, rows in covered.groupby("level", sort=False)]
    rows = [
        {"Outbreaks or days": label}
        | {
            name: share_held(part[(part["method"] == method) & (part["estimate"] == estimate)])
            for (method, estimate), name in names.items()
        }
        for label, part in parts
    ]
    text = (
        "The share of provinces and days on which the 95% interval holds the true Re, with its "
        "standard error. None of these simulated outbreaks was used to choose our settings."
    )
    return kr.Exhibit("coverage", "The coverage of Re", pd.DataFrame(rows), text)


def papers_exhibit(tested: pd.DataFrame) -> kr.Exhibit:
    kinds = np.where(tested["attacked"] < 0.1, "Under 10% infected", "10% or more infected")
    parts = [("All", tested), *tested.groupby(kinds)]
    rows = [
        {
            "Quantity": str(quantity).replace("_", " ").capitalize(),
            "Outbreaks": f"{label} ({len(own)})",
            "Bias": (own["estimate"] - own["truth"]).mean(),
            "Root mean square error": np.sqrt(((own["estimate"] - own["truth"]) ** 2).mean()),
            "Correlation with the truth": own["estimate"].corr(own["truth"], min_periods=3),
            "Coverage of 95% intervals": own["held"].mean(),
        }
        for label, part in parts
        for quantity, own in part.groupby("quantity")
    ]
    text = (
        "The paper's filter on the last day of each simulated outbreak. It is told the true "
        "durations and infectivity. Transmission is the mean of the provinces."
    )
    return kr.Exhibit("papers_test", "The paper's own test", pd.DataFrame(rows).round(3), text)


if __name__ == "__main__":
    run(Path("runs/identifiability"))
