"""The two waves that individual.py studies: their data, their simulation and their calibration."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_kr as kr

# From infection to confirmation. An assumption: 3.5 days to onset, and as long again to the report.
MEAN_DELAY = 7
DELAY = f"Gamma(mu={MEAN_DELAY}, sigma=3)"
# Those infected before this many days have all but stopped shedding.
SEEDING_DAYS, PAPER_SEEDING_DAYS = 14, 5
# A run with this many times the cases that were confirmed by then is given up.
HOPELESS = 5
FIRST_STAGE_DAYS = 56
DAY = pd.Timedelta(days=1)

SHARED_PRIORS = {"transmission": "LogNormal(0, 0.3)", "infectiousness_sd": "Uniform(0, 4)"}
# Three of the five people found positive by the national serosurvey of 2020 had been confirmed.
NOVEMBER_PRIORS = SHARED_PRIORS | {
    "gathering_scale": "Uniform(0, 1)",
    "reported_fraction": "Beta(4, 3)",
}
JANUARY_PRIORS = SHARED_PRIORS | {"reported_fraction": "Uniform(0.1, 1)"}


def confirmed_cases() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Daily, by province and by age. Only the ages include those found at the border."""
    path = kr.fetch("suh2024/COVID-19_confirmed_230303.xlsx")
    return _sheet(path, "시도별(17개시도+검역)").iloc[:, :-1], _sheet(path, "연령별(10세단위)")


def _sheet(path: Any, name: str) -> pd.DataFrame:
    """A row of totals lies under the header, and a column of them follows the dates."""
    sheet = pd.read_excel(path, name, header=4, skiprows=[5], index_col=0, engine="calamine")
    dates = pd.DatetimeIndex(pd.to_datetime(sheet.index), name="date")
    return sheet.iloc[:, 1:].replace("-", 0).astype(float).set_axis(dates)


def weekly(daily: np.ndarray) -> np.ndarray:
    """Totals of whole weeks."""
    weeks = len(daily) // 7
    return daily[: 7 * weeks].reshape(weeks, 7, *daily.shape[1:]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Wave:
    """A period of the epidemic. ``levels`` are the first days of the policy levels in force."""

    population: kr.individual.Population
    start: pd.Timestamp
    days: int
    levels: tuple[Any, ...]
    by_province: pd.DataFrame
    by_age: pd.DataFrame

    @classmethod
    def of(cls, population: kr.individual.Population, start: Any, days: int, levels: Any) -> "Wave":
        provinces, ages = confirmed_cases()
        # The workbook and the population both list the provinces in the order of their codes.
        provinces.columns, ages.columns = population.residents.index, population.residents.columns
        return cls(population, pd.Timestamp(start), days, tuple(levels), provinces, ages)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.days, name="date")

    def observed(self) -> dict[str, pd.DataFrame]:
        provinces, ages = (table.loc[self.dates] for table in (self.by_province, self.by_age))
        daily = {
            "cases": provinces.sum(axis=1).to_frame("Korea"),
            "cases_by_province": provinces,
            "cases_by_age": ages,
        }
        return {
            name: pd.DataFrame(weekly(table.to_numpy()), self.dates[:-6:7], table.columns)
            for name, table in daily.items()
        }

    def as_published(self, values: Mapping[str, float], seed: int) -> Any:
        """The paper's set-up, in which the infected are the confirmed."""
        settings = self._settings(values, PAPER_SEEDING_DAYS, self.population.scale)
        return kr.individual.simulate(
            self.population,
            start=self.start,
            days=self.days,
            seed=seed,
            shedding_delay=int(values["shedding_delay"]),
            **settings,
        )

    def begun(self, values: Mapping[str, float], seed: int) -> Any:
        """Our set-up, run up to ``start``.

        The last cases confirmed before the wave were infected a delay earlier, so the run begins
        then. Each confirmed case stands for as many infections as the reported fraction implies.
        """
        factor = self.population.scale / values["reported_fraction"]
        return kr.individual.simulate(
            self.population,
            start=self.start - MEAN_DELAY * DAY,
            days=MEAN_DELAY,
            exposed_over=SEEDING_DAYS,
            seed=seed,
            **self._settings(values, SEEDING_DAYS, factor),
        )

    def _settings(self, values: Mapping[str, float], recent: int, factor: float) -> dict[str, Any]:
        def totals(first: pd.Timestamp | None, last: pd.Timestamp) -> kr.individual.Totals:
            provinces, ages = (t.loc[first:last].sum() for t in (self.by_province, self.by_age))
            return kr.individual.Totals(factor * provinces, ages)

        boundary = self.start - recent * DAY
        limit: Any = {k: values[k] for k in ("gathering_scale", "capital_scale") if k in values}
        policies = kr.individual.policy_levels(self.levels, **limit)
        if not values.get("telework", True):
            policies = [one for one in policies if not isinstance(one, kr.individual.Telework)]
        return {
            "exposed": totals(boundary, self.start - DAY),
            "immune": totals(None, boundary - DAY),
            "transmission": values["transmission"],
            "infectiousness_sd": values["infectiousness_sd"],
            "policies": policies,
        }

    def confirmed(self, epidemic: Any, values: Mapping[str, float], seed: int) -> np.ndarray:
        """``[day, province, age]`` from ``start``, scaled up to the whole country."""
        stream = np.random.default_rng([seed, 1])
        cases = epidemic.confirmed(values["reported_fraction"], DELAY, seed=stream)
        return cases.to_numpy()[MEAN_DELAY:] / self.population.scale

    def simulator(self, priors: Mapping[str, str], name: str) -> kr.Simulator:
        return kr.Simulator(
            partial(stages, self, self.by_province.loc[self.dates].sum(axis=1).cumsum().to_numpy()),
            priors,
            # A reduced population is noisier than the country, whatever the parameters.
            summary=partial(summary, has_noise=self.population.scale == 1),
            name=name,
        )


def stages(
    wave: Wave, confirmed_so_far: np.ndarray, values: dict[str, float], seed: int
) -> Iterator[dict[str, Any] | None]:
    """One run, in two stages, so that ABC can stop it after the first."""
    epidemic, done = wave.begun(values, seed), 0
    for last in (FIRST_STAGE_DAYS, wave.days):
        while done < last:
            epidemic, done = epidemic.advance(1), done + 1
            # Today's infections are confirmed about a delay later.
            expected = epidemic.total * values["reported_fraction"] / wave.population.scale
            if expected > HOPELESS * confirmed_so_far[min(done + MEAN_DELAY, wave.days) - 1]:
                yield None
                return
        cases = weekly(wave.confirmed(epidemic, values, seed))
        output: dict[str, Any] = {
            "cases": cases.sum(axis=(1, 2)),
            "cases_by_province": cases.sum(axis=2),
            "cases_by_age": cases.sum(axis=1),
        }
        if done == wave.days:
            output["infections"] = epidemic.infections()[MEAN_DELAY:] / wave.population.scale
            output["rt"] = epidemic.rt()["instantaneous"].to_numpy()[MEAN_DELAY:]
        yield output


def summary(series: dict[str, np.ndarray], has_noise: bool) -> dict[str, Any]:
    """Size and growth by fortnight, shares by age and province, and how jerky the provinces are."""
    national, provinces = series["cases"][:, 0], series["cases_by_province"]
    sizes = np.log1p(np.add.reduceat(national, np.arange(0, len(national) - 1, 2)))
    found = {"size": sizes, "growth": np.diff(sizes)}
    for name in ("age", "province"):
        totals = series[f"cases_by_{name}"].sum(axis=0) + 1
        found[name] = np.log(totals / totals.sum())
    if has_noise:
        # Square roots give every province's counts about the same variance, and the shares of the
        # nation take out its own rises and falls.
        shares = (provinces + 0.5) / (provinces + 0.5).sum(axis=1, keepdims=True)
        bends = np.diff(np.sqrt(shares), 2, axis=0) ** 2 * (national[1:-1, None] + 1)
        found["jerkiness"] = np.log(bends.mean() + 1e-9)
    return found
