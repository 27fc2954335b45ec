"""Two problems from outside the project, declared through the public interface."""

import json

import numpy as np
import pandas as pd

import bayes_kr as kr


def test_boarding_school(shared, assert_moments):
    """The SIR model of Grinsztajn, Semenova, Margossian and Riou; the figures are by quadrature."""
    model = kr.Model("boarding school")
    S, I, R = model.compartments("S", "I", "R")
    beta = model.parameter("beta", "TruncatedNormal(mu=2, sigma=1, lower=0)")
    gamma = model.parameter("gamma", "TruncatedNormal(mu=0.4, sigma=0.5, lower=0)")
    model.flow(S, I, beta * S * I / 763, infection=True)
    model.flow(I, R, gamma * I)
    model.initial(S=762, I=1)
    model.observe("in_bed", size=I, dispersion=model.parameter("phi_inv", "Exponential(5)") ** 0.5)
    cases = kr.read_cases(
        shared("reference/boarding_school/data.csv"), count_column="in_bed", cumulative=False
    )

    result = kr.fit(model, cases, draws=2000, progress=False)
    assert kr.run_record(result)["verdict"]["trusted"]
    assert_moments(result.posterior["beta"], 1.7349, 0.0528)
    assert_moments(result.posterior["gamma"], 0.5420, 0.0454)
    assert_moments(result.posterior["R0"], 3.2224, 0.2759)


def test_lotka_volterra(shared, assert_moments):
    """posteriordb's hares and lynxes against its 10,000 Stan draws. A day stands for a year."""
    folder = shared("reference/posteriordb_lotka_volterra")
    data = json.loads((folder / "data.json").read_text())
    dates = pd.date_range("2000-01-01", periods=data["N"] + 1)
    pelts = np.array([data["y_init"], *data["y"]], float)

    model = kr.Model("Lotka-Volterra", start=dates[0])
    hare, lynx = model.compartments("hare", "lynx")
    alpha, gamma = (model.parameter(n, "TruncatedNormal(1, 0.5, lower=0)") for n in "ag")
    beta, delta = (model.parameter(n, "TruncatedNormal(0.05, 0.05, lower=0)") for n in "bd")
    model.flow(None, hare, alpha * hare)
    model.flow(hare, None, beta * hare * lynx)
    model.flow(None, lynx, delta * hare * lynx)
    model.flow(lynx, None, gamma * lynx)
    model.initial(hare="LogNormal(log(10), 1)", lynx="LogNormal(log(10), 1)")
    cases = {}
    for name, size, counts in (("hares", hare, pelts[:, 0]), ("lynxes", lynx, pelts[:, 1])):
        model.observe(name, size=size, noise="log-normal", dispersion="LogNormal(-1, 1)")
        cases[name] = kr.Cases(pd.DataFrame({"all": counts}, dates))

    result = kr.fit(model, cases, progress=False)
    assert kr.run_record(result)["verdict"]["trusted"]
    names = [*"abgd", "hare_initial", "lynx_initial", "hares_dispersion", "lynxes_dispersion"]
    reference = pd.read_csv(folder / "reference_summary.csv")
    for name, row in zip(names, reference.itertuples(), strict=True):
        assert_moments(result.posterior[name], row.mean, row.sd, reference_draws=10_000)
