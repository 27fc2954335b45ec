"""Declared models run by chance, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_kr as kr
from bayes_kr.models.model import declaration_of


def runs(model, days, count=3000):
    """The model has one estimated parameter, ``unused``, so that it can be given many draws."""
    draws = xr.Dataset({"unused": (("chain", "draw"), np.ones((1, count)))})
    model = model.with_reporting(noise="poisson")
    return model.with_process("stochastic").simulate(days, draws=draws, seed=1).isel(chain=0)


def declared(*compartments):
    model = kr.Model("test")
    parts = model.compartments(*compartments)
    return model, model.parameter("unused", "LogNormal(0, 1)"), parts


def assert_follows(counts, distribution):
    counts = np.ravel(counts)
    jitter = np.random.default_rng(0).random(len(counts)) * distribution.pmf(counts)
    assert stats.kstest(distribution.cdf(counts) - jitter, "uniform").pvalue > 0.001


def test_competing_exits_are_multinomial():
    model, one, (A, B, C) = declared("A", "B", "C")
    model.observe("cases", incidence=model.flow(A, B, 0.2 * one * A))
    model.flow(A, C, 0.1 * A)
    model.initial(A=40)
    last = runs(model, 4).isel(date=-1)
    gone = 1 - np.exp(-0.3 * 4)
    assert_follows(last["B"], stats.binom(40, gone * 2 / 3))
    assert_follows(last["A"], stats.binom(40, 1 - gone))


def test_arrivals_that_stay_a_while_are_poisson():
    model, one, (A,) = declared(
        "A",
    )
    model.observe("cases", incidence=model.flow(None, A, 3 * one))
    model.flow(A, None, 0.5 * A)
    model.initial(A=0)
    assert_follows(runs(model, 6)["A"][:, -1], stats.poisson(6 * (1 - np.exp(-3))))


def test_an_outbreak_dies_out_as_often_as_a_branching_process():
    model, one, (S, I, R) = declared("S", "I", "R")
    model.observe("cases", incidence=model.flow(S, I, 0.5 * one * S * I / 1e6, infection=True))
    model.flow(I, R, 0.25 * I)
    model.initial(S=1e6, I=1)
    died = (runs(model, 30)["I"][:, -1] == 0).values
    assert stats.binomtest(int(died.sum()), len(died), 0.5).pvalue > 0.001


@pytest.mark.parametrize("name", ["sir", "seir", "seiqr", "two_patch", "containment"])
def test_a_large_population_follows_the_equations_and_is_conserved(name):
    size = {"a": 2e9, "b": 1e9} if name == "two_patch" else 2e9
    model = getattr(kr.models, name)(size, **({"mobility": 0.01} if name == "two_patch" else {}))
    seeded = [k for k in declaration_of(model).parameters if k.startswith("initial_")]
    model = model.with_parameters(dict.fromkeys(seeded, 1e6))
    smooth, rough = (model.with_process(k).simulate(40) for k in ("deterministic", "stochastic"))
    names = list(declaration_of(model).compartments)
    smooth, rough = smooth[names].to_dataarray(), rough[names].to_dataarray()
    assert rough.min() >= 0
    assert (rough % 1 == 0).all()
    assert np.ptp(rough.sum(["variable", "region"]).values) == 0
    assert (abs(rough - smooth) <= 0.02 * smooth.max("date") + 5).all()
