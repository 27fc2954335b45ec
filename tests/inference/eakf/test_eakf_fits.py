"""``kr.fit(method="eakf")`` on declared models."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.models.model import declaration_of

SMALL = {"method": "eakf", "members": 60, "runs": 3, "progress": False}
COMPARTMENTS = ["S", "E", "Ir", "Iu", "Q", "R"]


def assert_same(one, other):
    assert one.children.keys() == other.children.keys()
    for group in one.children:
        assert one[group].to_dataset().equals(other[group].to_dataset()), group


def test_a_model_that_is_linear_in_logarithms_has_its_closed_form_posterior():
    model = kr.Model("arrivals")
    (X,) = model.compartments("X")
    arrival = model.flow(None, X, model.parameter("rate", "LogNormal(10, 0.3)"))
    model.initial(X=1)
    model.observe("cases", incidence=arrival, noise="log-normal", dispersion=0.4)
    logs, runs = np.random.default_rng(0).normal(10.3, 0.4, 20), 16
    counts = pd.Series(np.exp(logs).round(), pd.date_range("2024-01-01", periods=20))
    result = kr.fit(model.with_process("deterministic"), counts, method="eakf", runs=runs)
    precision = 1 / 0.3**2 + len(logs) / 0.4**2
    exact = (10 / 0.3**2 + logs.sum() / 0.4**2) / precision, precision**-0.5
    draws = np.log(result["posterior"]["rate"])
    for by_run, value in zip((draws.mean("draw"), draws.std("draw")), exact, strict=True):
        assert stats.ttest_1samp(by_run, value).pvalue > 0.001
        assert by_run.std() < 0.2 * exact[1]


@pytest.mark.parametrize("setting", ["default", "published"])
def test_a_resumed_filter_equals_an_uninterrupted_one_on_any_threads(
    towns, mobility, town_cases, setting, tmp_path
):
    model = kr.models.commuter(*towns, mobility=mobility, setting=setting)
    whole = kr.fit(model, town_cases, workers=1, adaptation=0.05, **SMALL)
    kr.save(kr.fit(model, town_cases[:26], workers=3, adaptation=0.05, **SMALL), tmp_path)
    longer = kr.fit(model, town_cases[:27], resume=tmp_path, adaptation=0.05, **SMALL)
    assert_same(
        kr.fit(model, town_cases, workers=2, resume=longer, adaptation=0.05, **SMALL), whole
    )


@pytest.mark.parametrize("setting", ["default", "published"])
@pytest.mark.parametrize("seed", range(3))
def test_no_one_is_lost_made_or_negative_however_wild_the_counts(towns, mobility, setting, seed):
    rng, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=40)
    wild = rng.poisson(rng.lognormal(1, 2.5, (40, 5))) * (rng.random((40, 5)) < 0.7)
    model = kr.models.commuter(*towns, mobility=mobility, setting=setting)
    result = kr.fit(model, pd.DataFrame(wild, dates, list(towns[0])), seed=seed, **SMALL)
    sizes = result["trajectories"].to_dataset()[COMPARTMENTS].to_dataarray()
    assert sizes.min() >= 0
    assert abs(sizes.sum("variable") - list(towns[0].values())).max() < 0.05  # single precision
    people = result["filter_state"]["people"].values
    assert people.min() >= 0
    np.testing.assert_allclose(people.sum(axis=(1, 2)), sum(towns[0].values()), rtol=1e-12)
    if setting == "default":
        assert not kr.run_record(result)["verdict"]["trusted"]


def test_the_default_filter_never_sees_ahead(towns, town_cases):
    model, later = kr.models.commuter(*towns), town_cases.copy()
    later[35:] *= 3
    one, other = (kr.fit(model, counts, lag=7, **SMALL) for counts in (town_cases, later))
    for group, name, same in (("filtered", "rt", 35), ("trajectories", "rt", 28)):
        agree = (one[group][name] == other[group][name]).all(["chain", "draw", "region"])
        assert agree[:same].all()
        assert not agree[same]
    assert one["predictions"]["cases"][:, :, :36].equals(other["predictions"]["cases"][:, :, :36])


def test_a_resume_is_refused_if_the_past_has_changed(towns, town_cases):
    model, revised = kr.models.commuter(*towns), town_cases.copy()
    earlier = kr.fit(model, town_cases[:20], **SMALL)
    revised.iloc[5, 2] += 1
    for given, counts, more, complaint in (
        (model, revised, {}, "cases for C on 2024-01-06 changed from"),
        (model, town_cases[10:], {}, "all the counts that it has seen"),
        (model, town_cases, {"seed": 2}, "seed = 1"),
        (model.with_parameters(latent_days=3), town_cases, {}, "model or its priors differ"),
    ):
        with pytest.raises(kr.InputError, match=complaint):
            kr.fit(given, counts, resume=earlier, **SMALL | more)


def simulated(model, days, **truth):
    known = model.with_parameters(truth).with_process("stochastic")
    return known.simulate(days, first_date="2024-01-01", seed=2)


def test_it_recovers_a_simulated_sir_outbreak():
    model = kr.models.sir(200_000).with_parameters(recovery_rate=0.2)
    truth = simulated(model, 80, transmission_rate=0.4, initial_infections=20)
    result = kr.fit(model, truth["cases"].to_pandas(), method="eakf", progress=False)
    rate = result["posterior"]["transmission_rate"]
    assert abs(rate.mean() - 0.4) < 3.3 * rate.std() < 0.1
    assert kr.run_record(result)["verdict"]["trusted"]


@pytest.mark.parametrize("reporting", ["plain", "delayed", "weekly"])
def test_seir_follows_rt_and_resumes_under_each_kind_of_reporting(reporting):
    model = kr.models.seir(1e6)
    if reporting == "delayed":
        model = model.with_reporting(delay="Gamma(mu=4, sigma=2)", truncation=[0.5, 0.3, 0.2])
    truth = simulated(model, 84, transmission_rate_initial=0.4, initial_infections=100)
    counts = truth["cases"].to_pandas()
    counts = counts.resample("7D").sum() if reporting == "weekly" else counts
    counts, half = (kr.read_cases(counts[: len(counts) // k], cumulative=False) for k in (1, 2))
    whole = kr.fit(model, counts, **SMALL)
    error = np.log(whole["trajectories"]["rt"].median(["chain", "draw"]) / truth["rt"])
    assert abs(error.sel(date=slice("2024-01-15", "2024-03-08"))).mean() < 0.1
    earlier = kr.fit(model, half, **SMALL)
    assert_same(kr.fit(model, counts, resume=earlier, **SMALL), whole)


@pytest.mark.parametrize("name", ["seiqr", "two_patch", "containment"])
def test_every_other_compartment_model_is_filtered_and_reported(name, tmp_path):
    size = {"a": 2e6, "b": 1e6} if name == "two_patch" else 2e6
    model = getattr(kr.models, name)(size)
    seeded = [k for k in declaration_of(model).parameters if k.startswith("initial_")]
    truth = simulated(model, 40, **dict.fromkeys(seeded, 200))
    counts = {series: truth[series].to_pandas() for series in declaration_of(model).observations}
    result = kr.fit(model, counts, method="eakf", runs=2, progress=False)
    for series, observed in counts.items():
        low, high = result["predictions"][series].quantile([0.025, 0.975], ["chain", "draw"])
        assert ((low <= observed.values) & (observed.values <= high)).mean() > 0.85
    kr.save(result, tmp_path)
    assert "rank histogram" in (tmp_path / "report.html").read_text()
    assert_same(kr.load(tmp_path), result)


def test_a_large_serosurvey_moves_the_ascertainment_to_what_it_implies(towns, town_cases):
    def rate(positive):
        survey = {"start": "2024-02-10", "end": "2024-02-19", "tested": 50_000}
        model = kr.models.commuter(*towns, serosurvey=survey | {"positive": positive})
        return kr.fit(model, town_cases, method="eakf", progress=False)["posterior"][
            "ascertainment"
        ]

    # Infections by the survey's middle are reported about five days later, by the end.
    seen = town_cases.interpolate().sum().sum() / sum(towns[0].values())
    for true in (0.25, 0.55):
        found = rate(round(50_000 * seen / true))
        assert found.quantile(0.001) < true < found.quantile(0.999)
        assert found.std() < 0.5 * stats.uniform(0.1, 0.65).std()


def test_methods_and_settings_that_cannot_apply_say_why(towns, town_cases):
    series, published = town_cases["A"], kr.models.commuter(*towns, setting="published")
    for model, cases, settings, complaint in (
        (kr.models.renewal(), series, SMALL, "has no compartments"),
        (kr.models.sir(1e5).with_process("stochastic"), series, {}, "is stochastic"),
        (kr.models.sir(1e5), series, SMALL | {"inflation": 0.5}, "between 1 and 2"),
        (published, town_cases, SMALL | {"lag": 7}, "has no smoother"),
    ):
        with pytest.raises(kr.InputError, match=complaint):
            kr.fit(model, cases, **settings)


def test_the_users_names_and_their_type_do_not_matter(arrival_counts):
    def declared(compartment, parameter):
        model = kr.Model("arrivals")
        (X,) = model.compartments(compartment)
        model.observe(
            "cases",
            incidence=model.flow(None, X, model.parameter(parameter, "Gamma(3, 0.5)")),
            noise="poisson",
        )
        model.initial(X=1)
        return model

    usual = kr.fit(declared("X", "rate"), arrival_counts, **SMALL)
    odd = declared(np.str_("X"), "people")  # a saved filter has an array of that name
    resumed = kr.fit(odd, arrival_counts, resume=kr.fit(odd, arrival_counts[:10], **SMALL), **SMALL)
    np.testing.assert_array_equal(resumed["posterior"]["people"], usual["posterior"]["rate"])
