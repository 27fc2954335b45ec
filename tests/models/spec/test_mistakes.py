"""A mistake in a declaration is refused by the statement that makes it, and by name."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sympy

import bayes_kr as kr
from bayes_kr.models.model import declaration_of

DATES = pd.date_range("2020-03-01", periods=3)


def started(**keywords):
    """A model with an infection so far, and its symbols."""
    model = kr.Model("mine", **keywords)
    S, I, R = model.compartments("S", "I", "R")
    beta = model.parameter("beta", "LogNormal(0, 1)")
    signed = model.parameter("signed", "Normal(0.5, 0.01)")
    infection = model.flow(S, I, beta * S * I / 1000, infection=True)
    return model, SimpleNamespace(S=S, I=I, R=R, beta=beta, signed=signed, infection=infection)


def finished():
    model, s = started()
    model.flow(s.I, s.R, s.I / 5)
    model.initial(S=990, I=10)
    model.observe("cases", incidence=s.infection)
    return model, s


def commuter():
    return kr.models.commuter({"a": 100, "b": 100}, [[0, 5], [5, 0]])


def seen(model, s, **keywords):
    model.observe("cases", incidence=s.infection, **keywords)


MISTAKES = {
    "Unknown compartment 'Rr'. Did you mean 'R'": lambda m, s: m.flow(s.I, "Rr", s.I),
    "Unknown compartment 'E'": lambda m, s: m.initial(S=5, E=1),
    "'gamma' has no prior": lambda m, s: m.parameter("gamma"),
    "uses 'gamma', which is neither": lambda m, s: m.flow(s.I, s.R, sympy.Symbol("gamma") * s.I),
    "I -> R can be negative.*'signed'": lambda m, s: m.flow(s.I, s.R, s.signed * s.I),
    "I -> R can be negative.*'beta'": lambda m, s: m.flow(s.I, s.R, (1 - s.beta) * s.I),
    "I -> R is negative": lambda m, s: m.flow(s.I, s.R, -0.2 * s.I),
    "I -> R does not depend on I": lambda m, s: m.flow(s.I, s.R, s.beta),
    "I -> I moves no one": lambda m, s: m.flow(s.I, s.I, s.I),
    "I -> R must be a number, or arithmetic": lambda m, s: m.flow(s.I, s.R, "0.2 * I"),
    "I -> R: Abs is not supported": lambda m, s: m.flow(s.I, s.R, abs(s.I)),
    "not a finite real number": lambda m, s: m.flow(s.I, s.R, s.I / 0),
    "'S' is already used": lambda m, s: m.compartments("E", "S"),
    "'R0' is reserved": lambda m, s: m.parameter("R0", 2),
    "'my rate' cannot be a name": lambda m, s: m.parameter("my rate", 2),
    "'x': Unknown distribution Lognormal": lambda m, s: m.parameter("x", "Lognormal(0, 1)"),
    "'x': Normal.* is not a valid": lambda m, s: m.parameter("x", "Normal(0, -1)"),
    r"'x' has shape \(2,\).*1 patch": lambda m, s: m.parameter("x", [1, 2]),
    "initial size of I is negative": lambda m, s: m.initial(I=-1),
    "initial size of I can be negative": lambda m, s: m.initial(I="Normal(10, 1)"),
    "'I' changes with time": lambda m, s: m.initial(S=1000 - s.I),
    "needs 2 levels": lambda m, s: m.change_points("x", levels=[1], days=[5]),
    "width of a change in x": lambda m, s: m.change_points("x", levels=[1, 2], days=[5], width=0),
    "first value of x is not positive": lambda m, s: m.random_walk("x", initial=0, step_sd=1),
    "step_sd of x can be": lambda m, s: m.random_walk("x", initial=1, step_sd="Normal(0, 1)"),
    "step_sd of x must be a prior": lambda m, s: m.random_walk("x", initial=1, step_sd=s.beta),
    "every must be a whole": lambda m, s: m.random_walk("x", initial=1, step_sd=1, every=0.5),
    "'x' must be a pandas Series": lambda m, s: m.series("x", [1, 2]),
    "index of 'x' must be a date": lambda m, s: m.series("x", pd.Series([1, 2])),
    "one number on 2020-03-02": lambda m, s: m.series("x", pd.Series([1, np.nan, 2], DATES)),
    "by_patch needs 1 values": lambda m, s: m.by_patch(1, 2),
    "beta is not a matrix": lambda m, s: m.mix(s.beta, s.I),
    "coupling_1 is not a matrix": lambda m, s: m.mix(0.5, s.I),
    "mixed quantity must be a number": lambda m, s: m.mix([[1]], "I"),
    "'cases' needs one of incidence=": lambda m, s: m.observe("cases"),
    "must be what model.flow returned": lambda m, s: m.observe("cases", incidence=s.I),
    "Unknown noise 'normal'": lambda m, s: seen(m, s, noise="normal"),
    "poisson noise has no dispersion": lambda m, s: seen(m, s, noise="poisson", dispersion=1),
    "dispersion of cases is not positive": lambda m, s: seen(m, s, dispersion=0),
    "fraction of cases can be negative": lambda m, s: seen(m, s, fraction=s.signed),
    "needs all of noise=.*trials=": lambda m, s: seen(m, s, noise="binomial"),
    "'beta' is not": lambda m, s: m.observe("x", size=s.I, noise="binomial", trials=s.beta),
    "delay applies to an incidence": lambda m, s: m.observe("x", size=s.I, delay=[0.5, 0.5]),
    "Unknown parameter 'betta'. Did you mean 'beta'": lambda m, s: m.with_parameters(betta=1),
    "S -> I can be negative.*'beta'": lambda m, s: m.with_parameters(beta="Normal(1, 1)"),
    "S -> I is negative with beta = -1": lambda m, s: m.with_parameters(beta=-1),
    "Unknown observation 'deaths'": lambda m, s: m.with_reporting("deaths", weekday=True),
    "starts empty": lambda m, s: m.simulate(5),
    "days must be a whole number": lambda m, s: m.simulate(0),
    "seed must be a whole number": lambda m, s: m.simulate(5, seed=-1),
    "first_date must be a date": lambda m, s: m.simulate(5, first_date="soon"),
}

MISTAKES_WITH_PATCHES = {
    "uses the matrix 'contact'": lambda m, s: m.flow(s.I, s.R, s.contact * s.I),
    "'contact' must be a matrix": lambda m, s: m.with_parameters(contact=1),
    "Travel is negative": lambda m, s: m.travel([s.S], [[0, -1], [1, 0]]),
    "Unknown compartment 'E'": lambda m, s: m.travel(["E"], s.contact),
    "shared by all patches": lambda m, s: m.random_walk("x", initial=1, step_sd=[1, 2]),
    r"each patch \(a, b\)": lambda m, s: m.series("x", pd.DataFrame(1, DATES, ["a", "c"])),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named_and_changes_nothing(message):
    model, symbols = started()
    before = model._spec().stored()
    with pytest.raises(kr.InputError, match=message):
        MISTAKES[message](model, symbols)
    assert model._spec().stored() == before


@pytest.mark.parametrize("message", MISTAKES_WITH_PATCHES)
def test_mistake_with_patches_is_named_and_changes_nothing(message):
    model, symbols = started(patches=["a", "b"])
    symbols.contact = model.parameter("contact", [[1, 0], [0, 1]])
    before = model._spec().stored()
    with pytest.raises(kr.InputError, match=message):
        MISTAKES_WITH_PATCHES[message](model, symbols)
    assert model._spec().stored() == before


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kr.Model("x", patches=["a", "a"]), "distinct names"),
        (lambda: kr.Model("x", patches="ab"), "list of distinct names"),
        (lambda: kr.Model("x", start=3), "start must be a date"),
        (lambda: kr.Model("x").simulate(5), "'x' has no flows"),
        (lambda: kr.models.sir(-5), "population must be a number of people"),
        (lambda: kr.models.seir("many"), "population must be a number of people"),
        (lambda: kr.models.renewal("soon"), "generation interval 'soon'.*from lag 1"),
        (lambda: kr.models.renewal("delay"), "generation interval 'delay'"),
        (lambda: kr.models.renewal([0.5, 0.2]), "generation interval's probabilities"),
        (lambda: kr.models.two_patch({"a": 100}), "two regions"),
        (lambda: kr.models.seir(1000).with_parameters(latent_days=0), "latent_days, which is 0"),
        (lambda: kr.models.seir(1000).with_parameters(infectious_days=0), "I -> R divides by inf"),
        (lambda: commuter().with_parameters(quarantine_days=0), "divides by quarantine_days"),
        (lambda: commuter().with_reporting(delay=[1], observed_delays=3), "list each case's"),
    ],
)
def test_unusable_model_is_refused(make, message):
    with pytest.raises(kr.InputError, match=message):
        make()


def test_signed_prior_is_fine_where_the_rate_stays_positive():
    model, s = started()
    recovery = model.flow(s.I, s.R, sympy.exp(s.signed) * s.I)
    vaccination = model.flow(s.S, s.R, 10)
    assert declaration_of(model).flows == (s.infection, recovery, vaccination)


def test_a_zero_is_refused_only_where_it_makes_a_rate_infinite():
    model, s = started(patches=["a", "b"])
    days = model.parameter("days", [4, 0])
    with pytest.raises(kr.InputError, match="divides by days, which is 0"):
        model.flow(s.I, s.R, s.I / days)
    with pytest.raises(kr.InputError, match="divides by zero"):
        model.flow(s.I, s.R, s.I / model.derive("none", 0))
    capped = model.flow(s.I, s.R, s.I * sympy.Min(1 / days, 2))
    first_only = model.flow(s.I, s.R, s.I * model.by_patch(1 / days, 0))
    assert declaration_of(model).flows == (s.infection, capped, first_only)


def test_root_of_a_derived_square_is_the_absolute_value():
    model, s = started()
    model.flow(s.I, s.R, sympy.sqrt(model.derive("square", s.signed**2)) * s.I)
    model.initial(S=990, I=10)
    paths = model.with_parameters(beta=1, signed=-0.25).simulate(3)
    assert paths["R0"].item() == pytest.approx(4)


def test_a_walks_spacing_may_be_a_numpy_integer():
    plain, from_numpy = (kr.Model("mine") for _ in range(2))
    plain.random_walk("x", initial=1, step_sd=1, every=3)
    from_numpy.random_walk("x", initial=1, step_sd=1, every=np.int64(3))
    assert json.dumps(from_numpy._spec().stored()) == json.dumps(plain._spec().stored())


def test_covariate_that_makes_a_rate_negative():
    model, s = started()
    cover = model.series("cover", pd.Series([0, 0.5, 1.2], DATES))
    with pytest.raises(kr.InputError, match=r"negative with cover = 1\.2"):
        model.flow(s.I, s.R, (1 - cover) * s.I)


def test_name_that_a_result_needs():
    model, _ = finished()
    model.parameter("cases_expected", 1)
    with pytest.raises(kr.InputError, match="'cases_expected' is reserved"):
        model.simulate(5)


def test_model_without_observations_cannot_be_fitted(as_cases):
    model, _ = started()
    model.initial(S=990, I=10)
    with pytest.raises(kr.InputError, match="'mine' observes nothing"):
        model.to_pymc(as_cases([1] * 5))


def test_infection_that_does_not_depend_on_the_infected():
    model = kr.Model("spillover")
    S, I = model.compartments("S", "I")
    model.flow(S, I, 0.01 * S, infection=True)
    model.initial(S=100)
    with pytest.raises(kr.InputError, match="no reproduction number"):
        model.simulate(5)


def test_more_cases_than_people_warns_and_twice_as_many_is_refused(as_cases):
    model, _ = finished()
    with pytest.warns(UserWarning, match="adds up to 1,500.*at most 990"):
        model._spec().bind(as_cases([300] * 5))
    with pytest.raises(kr.InputError, match=r"adds up to 2,500.*people and not thousands"):
        model._spec().bind(as_cases([500] * 5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", ["R", None], ids=["waning", "births"])
def test_cases_may_exceed_the_population_if_susceptibles_are_renewed(source, as_cases):
    model, s = finished()
    model.flow(source, s.S, s.R / 100)
    assert model._spec().bind(as_cases([500] * 5)).series[0].counts.sum() == 2500
