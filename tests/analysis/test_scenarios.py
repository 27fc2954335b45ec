import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import bayes_kr as kr

START = pd.Timestamp("2024-01-01")
RATES = np.array([0.4, 0.5, 0.9])


def day(number):
    return START + pd.Timedelta(days=number)


@pytest.fixture(scope="module")
def towns():
    model = kr.Model("towns", patches=["서울", "부산"], start=START)
    S, I, R = model.compartments("S", "I", "R")
    beta = model.parameter("beta", "LogNormal(-1, 1)")
    masked = model.parameter("masked", 0.0)
    infection = model.flow(S, I, beta * (1 - masked) * S * I / (S + I + R), infection=True)
    model.flow(I, R, I / 5)
    model.travel([S, I, R], model.parameter("travel", [[0, 100], [100, 0]]))
    seed = model.parameter("seed", [10, 0])
    model.initial(S=1e4 - seed, I=seed)
    model.observe("cases", incidence=infection, fraction=0.5, weekday=True)
    return model


def run(model, *changes, **options):
    """Every call adjusts the same names, and so shares one kernel."""
    idle = [kr.Change(name, scale=1) for name in ("beta", "masked", "travel")]
    draws = xr.Dataset({"beta": ("draw", RATES)}, {"draw": range(3)})
    named = {"idle": idle, "changed": changes}
    return kr.scenarios(
        model, named, **{"until": day(60), "draws": draws, "progress": False} | options
    )


def by_scipy(beta_on, travel_on):
    """Daily infections in each town, given each day's rates."""

    def slopes(_, y, beta, travel):
        S, I, R = people = y[:6].reshape(3, 2)
        new, leaving = beta * S * I / (S + I + R), travel * people / (S + I + R)
        return np.append(np.array([-new, new - I / 5, I / 5]) + leaving[:, ::-1] - leaving, new)

    state, daily = np.array([9990, 1e4, 10, 0, 0, 0]), []
    for number in range(1, 61):
        rates = beta_on(number), travel_on(number)
        end = solve_ivp(slopes, (0, 1), [*state, 0, 0], args=rates, rtol=1e-10, atol=1e-10).y[:, -1]
        state = end[:6]
        daily.append(end[6:])
    return np.array(daily)


def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(towns):
    result = run(towns, kr.Change("masked", set=0, start=day(9)))
    assert (result["differences"].to_dataset().to_dataarray() == 0).all()
    assert (result["summary"]["probability_of_benefit"] == 0).all()
    assert (result["outcomes"]["cases_total"] > 100).all()


def test_dated_changes_match_scipy_draw_by_draw(towns):
    result = run(
        towns,
        kr.Change("beta", scale=0.5, start=day(10), end=day(29), region="Seoul"),
        kr.Change("travel", set=[[0, 20], [50, 0]], start=day(15)),
    )
    outcomes = result["outcomes"].sel(scenario="changed")
    for draw, beta in enumerate(RATES):
        before = by_scipy(lambda _, beta=beta: beta, lambda _: 100)
        after = by_scipy(
            lambda n, beta=beta: beta * np.array([0.5 if 10 <= n <= 29 else 1, 1]),
            lambda n: np.array([20, 50]) if n >= 15 else 100,
        )
        before, after = (np.column_stack([daily, daily.sum(axis=1)]) for daily in (before, after))
        np.testing.assert_allclose(outcomes["cases_total"][draw], after.sum(axis=0) / 2, rtol=1e-4)
        np.testing.assert_allclose(outcomes["infections_peak"][draw], after.max(axis=0), rtol=1e-4)
        assert (outcomes["cases_peak_day"][draw] == after.argmax(axis=0) + 1).all()
        averted = result["differences"]["infections_total"].sel(scenario="changed")[draw]
        np.testing.assert_allclose(averted, (after - before).sum(axis=0), rtol=1e-3, atol=0.1)
    bands = result["bands"]["cases"].sel(date=slice(None, day(9)))
    assert (bands.sel(scenario="changed") == bands.sel(scenario="baseline")).all()


def test_each_draw_can_have_its_own_value_and_benefit_is_their_share(towns):
    own = xr.DataArray([0.1, 0.1, 2.0], {"draw": range(3)})
    result = run(towns, kr.Change("beta", set=own, start=day(5)))
    summary = result["summary"].sel(scenario="changed", outcome="cases_total", region="all")
    paired = result["differences"]["cases_total"].sel(scenario="changed", region="all")
    assert summary["probability_of_benefit"] == pytest.approx(2 / 3)
    assert summary["difference_q50"] == np.median(paired)


def test_a_town_that_empties_is_flagged_and_no_one_is_lost(towns):
    flight = [[0, 1000], [100, 0]]
    cautions = json.loads(run(towns, kr.Change("travel", set=flight)).attrs["cautions"])
    assert any("changed: 서울 has lost half of its people by 2024-01-07" in one for one in cautions)
    with pytest.warns(UserWarning, match="서울 has lost half"):
        people = towns.with_parameters(travel=flight).simulate(60)[["S", "I", "R"]].to_dataarray()
    assert people.min() >= 0
    np.testing.assert_allclose(people.sum(["variable", "region"]), 2e4, rtol=1e-10)


def test_a_saved_fit_gives_the_closed_form(arrivals, arrival_counts, tmp_path):
    fit = kr.fit(arrivals, arrival_counts, method="least-squares", progress=False)
    saved = kr.load(kr.save(fit, tmp_path))
    change = kr.Change("rate", scale=0.25, start="2024-01-21")
    result = kr.scenarios(saved, {"fewer": change}, progress=False)
    found = result["differences"]["cases_total"].sel(scenario="fewer").squeeze("region")
    np.testing.assert_allclose(found, -0.75 * 61 * fit.posterior["rate"], rtol=1e-10)


def test_a_random_walk_is_held_or_goes_on_alike_in_every_scenario():
    model = kr.Model("wandering", start=START)
    (X,) = model.compartments("X")
    rate = model.random_walk("rate", initial=10, step_sd=0.3)
    model.observe("cases", incidence=model.flow(None, X, rate), noise="poisson")
    model.initial(X=1)
    fitted = {"draw": range(4000), "rate_date": [day(8)]}
    draws = xr.Dataset({"rate_steps": (tuple(fitted), np.full((4000, 1), 0.5))}, fitted)
    changes = {"half": kr.Change("rate", scale=0.5)}
    held = kr.scenarios(model, changes, until=day(36), draws=draws, progress=False)["bands"]
    np.testing.assert_allclose(held["cases"].sel(scenario="half", date=day(36)), 5 * np.exp(0.5))
    result = kr.scenarios(model, changes, until=day(36), draws=draws, wander=True, progress=False)
    totals = result["outcomes"]["cases_total"]
    np.testing.assert_allclose(totals.sel(scenario="half"), totals.sel(scenario="baseline") / 2)
    band = np.log(result["bands"]["cases"].sel(scenario="baseline").squeeze("region"))
    np.testing.assert_allclose(band.sel(date=day(8)), np.log(10) + 0.5)
    # Four further steps have an sd of 0.6, and this quantile of 4,000 draws an error of 0.042 sd.
    expected = np.log(10) + 0.5 + 1.96 * 0.6
    assert band.sel(date=day(36), statistic="q97.5") == pytest.approx(expected, abs=4 * 0.042 * 0.6)


@pytest.mark.parametrize(
    ("name", "how", "message"),
    [
        ("betta", {"scale": 2}, "Did you mean 'beta'"),
        ("seed", {"scale": 2}, "sets only the start"),
        ("I", {"set": 0}, "is a compartment"),
        ("beta", {}, "one of set= and scale="),
        ("beta", {"scale": -1}, "negative"),
        ("masked", {"set": 1.5}, "negative"),
        ("travel", {"scale": -1}, "negative"),
        ("beta", {"set": [1, 2, 3]}, "one for each region"),
        ("beta", {"set": "fast"}, "needs a number"),
        ("beta", {"set": 1, "region": "Jeju"}, "Unknown patch 'Jeju'"),
        ("beta", {"set": 1, "start": "2025-01-01"}, "outside the simulated days"),
        ("beta", {"set": 1, "start": day(9), "end": day(8)}, "ends before"),
        ("beta", {"set": 1, "start": "soon"}, "must be a date"),
    ],
)
def test_a_bad_change_is_named(towns, name, how, message):
    with pytest.raises(kr.InputError, match=message):
        run(towns, kr.Change(name, **how))


def test_a_change_reaches_what_is_derived_but_not_another_parameter():
    model = kr.Model("copies", start=START)
    (X,) = model.compartments("X")
    rate = model.parameter("rate", 10)
    follows, stays = model.derive("follows", 2 * rate), model.parameter("stays", 3 * rate)
    for name, each in (("a", follows), ("b", stays)):
        model.observe(name, incidence=model.flow(None, X, each), noise="poisson")
    model.initial(X=1)
    result = kr.scenarios(model, {"half": kr.Change("rate", scale=0.5)}, until=day(10))
    totals = result["outcomes"].to_dataset().sel(scenario="half", region="all")
    assert [totals["a_total"], totals["b_total"]] == pytest.approx([100, 300])


def test_a_change_that_cannot_touch_an_outcome_leaves_no_rounding_error_in_it():
    model = kr.Model("wards", start=START)
    S, I, H, R = model.compartments("S", "I", "H", "R")
    share, rate = model.parameter("share", 0.03), model.parameter("beta", "LogNormal(-1, 1)")
    model.observe("cases", incidence=model.flow(S, I, rate * S * I / 6e7, infection=True))
    model.observe("admissions", incidence=model.flow(I, H, share * I / 7))
    model.flow(I, R, (1 - share) * I / 7)
    model.initial(S=6e7, I=1000)
    draws = xr.Dataset({"beta": ("draw", np.linspace(0.2, 0.4, 50))}, {"draw": range(50)})
    change = kr.Change("share", scale=0.5, start="2023-03-01")
    found = kr.scenarios(model, {"half": change}, until=day(90), draws=draws, progress=False)
    half = found["differences"].dataset.sel(scenario="half")
    assert not half["cases_total"].any()
    assert (half["admissions_total"] < 0).all()
    assert "starts before the model's first day, 2024-01-02" in found.attrs["cautions"]
