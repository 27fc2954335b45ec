"""The renewal and growth models against plain loops and closed forms. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayes_kr as kr
from bayes_kr.models.model import restored_model

INTERVAL = [0.1, 0.4, 0.3, 0.2]
IMPORTS = pd.Series([8.0, 3.0, 5.0], pd.to_datetime(["2020-03-02", "2020-03-04", "2020-03-11"]))
UNCERTAIN = "Gamma(mu=LogNormal(log(4), 0.1), sigma=LogNormal(log(2), 0.1))"


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def whole_days(distribution, lags):
    """The chance of each lag from 0, for an event at any time of its day."""
    by_end_of_lag = [integrate.quad(distribution.cdf, k, k + 1)[0] for k in range(lags)]
    return np.diff(by_end_of_lag, prepend=0)


def earlier(cases, day):
    return sum(w * cases[day - lag] for lag, w in enumerate(INTERVAL, 1) if lag <= day)


def test_renewal_equals_a_plain_loop(as_cases, one_draw):
    model = kr.models.renewal(INTERVAL, IMPORTS).with_parameters(
        initial_infections=0, import_weight=0.5, ascertainment=0.25
    )
    bound = model.with_reporting(weekday=False)._spec().bind(as_cases(np.ones(20)))
    steps = [0.2, -0.1, 0.3, -0.4, 0.1, 0.0, -0.2]
    draw = one_draw(bound, reproduction_number_initial=1.6, reproduction_number_steps=steps)
    rt = 1.6 * np.exp(np.cumsum([0, *np.repeat(steps, 3) / 3]))[:20]
    imported = IMPORTS.reindex(pd.date_range("2020-03-02", periods=20), fill_value=0).to_numpy()
    local = np.zeros(20)
    for day in range(20):
        local[day] = rt[day] * earlier(local + 0.5 * imported / 0.25, day)
    paths = bound.trajectories(draw)
    assert paths["rt"][1][0, 1:, 0] == pytest.approx(rt)
    assert paths["infections"][1][0, 1:, 0] == pytest.approx(local)
    assert bound.expected(draw)["cases"][0, :, 0] == pytest.approx(0.25 * local)


def test_a_reproduction_number_gives_the_growth_of_the_continuous_equation():
    exact = (1 + 0.2 * 2.5**2 / 5) ** 4
    assert exact == pytest.approx(2.44, abs=0.002)
    model = kr.models.renewal("Gamma(mu=5, sigma=2.5)").with_parameters(
        reproduction_number=exact, initial_infections=10
    )
    infections = model.simulate(40)["infections"].values[:, 0]
    # The history before the first day already grows at this rate, so there is no settling in.
    assert np.diff(np.log(infections)) == pytest.approx(0.2, abs=0.001)
    assert infections[0] == pytest.approx(10)


def test_exponential_growth_gives_the_reproduction_number_of_the_continuous_equation():
    model = kr.models.growth("Gamma(mu=5, sigma=2.5)")
    rt = model.with_parameters(growth_rate=0.2, growth_scaling=1).simulate(60)["rt"].values[:, 0]
    chances = whole_days(gamma(5, 2.5), 60)
    lags = np.maximum(np.arange(60), 1)  # lag 0's share goes to lag 1
    assert rt[-1] == pytest.approx(1 / (chances @ np.exp(-0.2 * lags)), rel=1e-5)
    assert rt[-1] == pytest.approx(2.44, abs=0.005)


def test_growth_equals_its_closed_form_and_rt_a_plain_loop():
    model = kr.models.growth(INTERVAL, IMPORTS, start="2020-03-01")
    paths = model.with_parameters(growth_rate=0.6, growth_scaling=0.8, initial_cases=2).simulate(20)
    local = np.diff((2**0.2 + 0.2 * 0.6 * np.arange(21)) ** 5)
    assert paths["cases_expected"].values[:, 0] == pytest.approx(local, rel=1e-6)
    sources = local + 0.15 * IMPORTS.reindex(paths["date"].values, fill_value=0).to_numpy()
    rt = paths["rt"].values[:, 0]
    assert np.isnan(rt[:4]).all()
    assert rt[4:] == pytest.approx([local[k] / earlier(sources, k) for k in range(4, 20)], rel=1e-6)


def test_weekly_imports_are_spread_over_their_days(as_cases):
    model = kr.models.renewal([1.0], as_cases([14, np.nan, 7], period=7))
    model = model.with_parameters(reproduction_number=1, initial_infections=0)
    infections = model.simulate(25, first_date="2020-03-02")["infections"].values[:, 0]
    assert np.diff(infections) == pytest.approx([2] * 7 + [0] * 7 + [1] * 7 + [0] * 3)


def test_weekly_totals_with_a_gap_a_delay_and_truncation(as_cases, one_draw):
    model = kr.models.renewal(INTERVAL).with_parameters(reproduction_number=1)
    model = model.with_reporting(delay=[0.2, 0.3, 0.5], truncation=[0.5, 0.5])
    bound = model._spec().bind(as_cases([70, 70, np.nan, 70, 70, 65], period=7))
    expected = bound.expected(one_draw(bound, initial_infections=10))["cases"]
    assert expected.ravel() == pytest.approx([70, 70, 70, 70, 70, 65])


def with_everything(name):
    model = getattr(kr.models, name)(UNCERTAIN, IMPORTS)
    model = model.with_parameters(import_weight="Beta(2, 2)")
    return model.with_reporting(delay=UNCERTAIN, observed_delays=[0, 2, 3, 3, 9])


@pytest.mark.parametrize("name", ["renewal", "growth"])
@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_gradient_and_likelihood(name, mode, as_cases, one_draw, in_pymc, check_gradient):
    bound = (
        with_everything(name)._spec().bind(as_cases([5, 9, np.nan, 14, 11, 20, 26, 24, 31, 40, 38]))
    )
    evaluate, draw = in_pymc(bound, mode), one_draw(bound)
    vector = evaluate.vector(draw)
    vector = vector + np.random.default_rng(3).normal(0, 0.1, len(vector))
    check_gradient(evaluate, vector, name)
    at_medians = evaluate(evaluate.vector(draw)).likelihood
    assert at_medians == pytest.approx(bound.total_log_likelihood(draw)[0], rel=1e-9)


def test_observed_delays_add_their_censored_likelihood(as_cases, one_draw, in_pymc):
    densities, delays = [], [0, 2, 3, 3, 9]
    for given in (None, delays):
        model = kr.models.renewal(INTERVAL).with_parameters(reproduction_number=1)
        model = model.with_reporting(delay=UNCERTAIN, weekday=False, observed_delays=given)
        bound = model._spec().bind(as_cases([9, 12, 10, 8, 11]))
        evaluate = in_pymc(bound)
        densities.append(evaluate(evaluate.vector(one_draw(bound))).density)
    expected = np.log(whole_days(gamma(4, 2), 10)[delays]).sum()
    assert densities[1] - densities[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["renewal", "growth"])
def test_the_stored_form_gives_the_same_model(name):
    model = with_everything(name)
    restored = restored_model(json.loads(json.dumps(model._spec().stored())))
    assert restored._spec().stored() == model._spec().stored()
    first, second = (one.simulate(30, first_date="2020-03-02") for one in (model, restored))
    assert first.identical(second)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"generation_interval": "soon"}, "generation interval 'soon'.*from lag 1"),
        ({"generation_interval": [0.5, 0.2]}, "generation interval's probabilities"),
        ({"generation_interval": "Gamma(mu=-1, sigma=2)"}, "generation interval's mu"),
        ({"imported": [1, 2]}, "indexed by date"),
        ({"imported": -IMPORTS}, "negative on 2020-03-02"),
        ({"imported": pd.DataFrame({"a": IMPORTS, "b": IMPORTS})}, "2 regions"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(kr.InputError, match=message):
        kr.models.renewal(**arguments)


# Rt on each day from the first reported one. None is a draw from the model's own prior.
SHAPES = {
    "decline": lambda day: np.interp(day, [0, 60], [1.5, 0.7]),
    "lockdown": lambda day: 0.7 + 1.0 * special.expit(25 - day),
    "resurgence": lambda day: np.interp(day, [20, 35], [0.85, 1.4]),
    "waves": lambda day: 1.05 + 0.3 * np.sin(2 * np.pi * np.maximum(day, 0) / 40),
}
WEEKDAY_EFFECT = np.array([1.25, 1.15, 1.05, 1.05, 1.0, 0.8, 0.7])


def simulated_outbreak(shape, size, seed):
    """A branching process with about ``size`` infections on the first of 60 reported days."""
    rng, rt = np.random.default_rng(seed), SHAPES[shape](np.arange(-60, 60))
    interval, delay = whole_days(gamma(4.41, 3.17), 30), whole_days(gamma(5, 2.5), 30)
    interval[:2] = 0, interval[0] + interval[1]
    growth = (rt[0] ** (3.17 / 4.41) ** 2 - 1) * 4.41 / 3.17**2
    infections = list(rng.poisson(size * np.exp(growth * np.arange(-60, -10))))
    for day in range(50, 120):
        force = sum(interval[lag] * infections[day - lag] for lag in range(1, 30))
        infections.append(rng.poisson(rt[day] * force))
    dates = pd.date_range("2021-03-01", periods=60) + pd.Timedelta(days=seed)
    due = np.convolve(infections, delay)[60:120] * WEEKDAY_EFFECT[dates.day_of_week]
    reported = rng.poisson(due * rng.gamma(100, 1 / 100, 60))
    return pd.Series(reported, dates, name="new_cases"), rt[60:]


@pytest.mark.slow
def test_the_95_percent_band_covers_a_known_rt():
    model, covered = kr.models.renewal().with_reporting(delay="Gamma(mu=5, sigma=2.5)"), []
    outbreaks = [(shape, size) for shape in SHAPES for size in (30, 500)]
    for seed, (shape, size) in enumerate(outbreaks):
        cases, truth = simulated_outbreak(shape, size, seed)
        result = kr.fit(model, cases, progress=False)
        rt = result["trajectories"]["rt"].isel(region=0)
        low, high = rt.quantile([0.025, 0.975], ("chain", "draw")).values
        covered.append((low <= truth) & (truth <= high))
        record = kr.run_record(result)
        print(f"{shape}, {size}: {covered[-1].sum()} of 60 days, in {record['seconds']} s")
        assert record["verdict"]["trusted"]
    assert 0.90 <= np.mean(covered) <= 0.99
