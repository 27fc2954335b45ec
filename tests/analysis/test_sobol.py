"""Sobol indices against functions whose indices are known in closed form."""

import numpy as np
import pandas as pd
import pytest
import sympy

import bayes_kr as kr
from bayes_kr.analysis import sensitivity

# Four Monte Carlo errors, in half-widths of a 95% interval.
FOUR_ERRORS = 4 / 1.96


def indices(model, output, parameters=None, **settings):
    return kr.sobol(model, output, parameters, **{"days": 5, "progress": False} | settings)


def assert_known(table, **known):
    for column, values in known.items():
        reach = (table[f"{column}_high"] - table[f"{column}_low"]) / 2
        assert (abs(table[column] - values) <= FOUR_ERRORS * reach + 1e-12).all(), table
        assert (reach < 0.15).all(), "intervals this wide would test nothing"


@pytest.fixture(scope="module")
def ishigami():
    model = kr.Model("ishigami")
    x, y, z = (model.parameter(name, f"Uniform({-np.pi}, {np.pi})") for name in "xyz")
    model.derive("value", sympy.sin(x) * (1 + 0.1 * z**4) + 7 * sympy.sin(y) ** 2)
    (X,) = model.compartments("X")
    model.observe("cases", incidence=model.flow(None, X, 1))
    model.initial(X=1)
    return model


@pytest.fixture(scope="module")
def linear():
    """Cases a day are ``rate + base + sum(links)`` in each patch, so variances add."""
    model = kr.Model("linear", patches=["A", "B"])
    X, unit = model.compartments("X", "unit")
    rate = model.parameter("rate", "Uniform(0, 1)", per_patch=True)
    linked = model.mix(model.parameter("links", [[0, 2], [3, 0]]), unit)
    arrival = model.flow(None, X, rate + model.parameter("base", 1) + linked)
    model.initial(unit=1)
    model.observe("cases", incidence=arrival)
    return model


def total_cases(run):
    return run["cases"].sum("date")


def test_the_ishigami_function(ishigami):
    table = indices(ishigami, lambda run: run["value"], samples=8192)
    x, y = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8
    x_with_z = 0.1**2 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = x + y + x_with_z
    assert table[["output", "parameter"]].to_numpy().tolist() == [["value", k] for k in "xyz"]
    assert_known(
        table,
        first_order=np.array([x, y, 0]) / variance,
        total=np.array([x + x_with_z, y, x_with_z]) / variance,
    )


def test_the_seed_alone_decides_the_result(ishigami, monkeypatch):
    def run(seed):
        return indices(ishigami, lambda run: run["value"], samples=64, seed=seed)

    first = run(0)
    monkeypatch.setattr(sensitivity, "_CELLS_AT_ONCE", 35)
    pd.testing.assert_frame_equal(run(0), first)
    assert not run(1).equals(first)


@pytest.mark.parametrize("output", [total_cases, lambda run: run["X"].isel(date=-1)])
def test_patches_and_matrix_entries_vary_separately(linear, output):
    unit = "Uniform(0, 1)"
    table = indices(
        linear, output, {"rate[B]": "Uniform(0, 4)", "rate": None, "base": unit, "links": unit}
    )
    variances = {
        "A": {"rate[A]": 1, "base": 1, "links[A, B]": 2**2},
        "B": {"rate[B]": 4**2, "base": 1, "links[B, A]": 3**2},
    }
    assert set(table["parameter"]) == {*variances["A"], *variances["B"]}
    shares = [
        variances[region].get(name, 0) / sum(variances[region].values())
        for region, name in zip(table["output"], table["parameter"], strict=True)
    ]
    assert_known(table, first_order=shares, total=shares)


def test_a_shared_parameter_can_vary_in_one_patch(linear):
    table = indices(linear, total_cases, {"base[A]": "Uniform(0, 2)", "rate": None})
    assert table["parameter"].tolist() == ["base[A]", "rate[A]", "rate[B]"] * 2
    assert_known(table, total=[0.8, 0.2, 0, 0, 0, 1])


def test_an_output_that_never_varies_has_no_indices(linear):
    table = indices(linear, lambda run: run["unit"].mean("date"), samples=8)
    assert len(table) == 4
    assert table.drop(columns=["output", "parameter"]).isna().all(axis=None)


def test_a_walk_is_one_factor_and_rt_is_its_closed_form():
    model = kr.models.renewal()
    table = indices(model, lambda run: np.log(run["rt"].isel(date=3)), days=10, samples=4096)
    # On day 4 the walk has taken one whole step: log Rt = log initial + step_sd * normal.
    initial, step = 0.6**2, 0.13**2 * np.exp(2 * 0.6**2)
    table = table.set_index("parameter")
    walk = [f"reproduction_number_{part}" for part in ("initial", "steps")]
    assert set(table.index) == {*walk, "reproduction_number_step_sd", "initial_infections"}
    assert_known(
        table.loc[[*walk, "initial_infections"]],
        total=np.array([initial, step, 0]) / (initial + step),
    )


def test_a_fixed_delay_can_vary(linear):
    model = linear.with_reporting(delay="Exponential(scale=2)")
    ranges = {"cases_delay_scale": "Uniform(1, 4)", "rate[B]": None}
    table = indices(model, lambda run: total_cases(run).sel(region="A"), ranges, samples=512)
    assert_known(table, total=[1, 0])


def test_skipping_rt_leaves_the_indices_as_they_are():
    model = kr.models.sir(10_000)

    def peak(run):
        return run["I"].max("date") + run["infections"].sum("date")

    quick, whole = (
        indices(model, output, days=20, samples=32).select_dtypes("number")
        for output in (peak, lambda run: peak(run) + 0 * run["rt"].max("date"))
    )
    # The solver's own tolerance is 1e-4 of a path's peak.
    np.testing.assert_allclose(quick, whole, atol=1e-3)


def test_ranges_that_the_model_cannot_take_are_refused():
    ranges = {"initial_infections": "LogNormal(log(5000), 2)", "recovery_rate": None}
    with (
        pytest.raises(kr.InputError, match="more infections than people"),
        pytest.warns(match="NaN"),
    ):
        indices(kr.models.sir(10_000), total_cases, ranges, samples=8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameters": {"rat": "Uniform(0, 1)"}}, "Did you mean 'rate'"),
        ({"parameters": {"rate[C]": "Uniform(0, 1)"}}, r"rate\[A\], rate\[B\]"),
        ({"parameters": {"rate": 0.5}}, "must be a prior"),
        ({"parameters": ["rate", "base"]}, "'base' is fixed"),
        ({"parameters": ["rate[A]"]}, "at least two"),
        ({"parameters": {"rate": "Normal(0, 5)"}}, "can be negative"),
        ({"parameters": {"links": "Normal(1, 1)"}}, "multiplier"),
        ({"samples": 1000}, "power of 2"),
        ({"days": 0}, "days must be"),
        ({"output": lambda run: run["deaths"]}, "holds: X"),
        ({"output": lambda run: run["cases"].sum()}, "keeps the dimension 'sample'"),
        ({"output": lambda run: run["cases"].idxmax("date")}, "argmax"),
        ({"output": lambda run: run["X"].where(run["X"] > 3.5)}, "undefined in"),
    ],
)
def test_bad_input_is_refused_with_its_cause(linear, changes, cause):
    with pytest.raises(kr.InputError, match=cause):
        indices(linear, **{"output": total_cases, "samples": 8} | changes)
