"""The figures on the page, against ArviZ on the whole result or a calculation by hand."""

import arviz_stats
import numpy as np
import pytest
from scipy import special

import bayes_kr as kr
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.sections import parameters, predictive, sampling, sensitivity

pytestmark = pytest.mark.filterwarnings("ignore:::arviz_stats")


def texts(table):
    """The table as ``{first cell: {column: text}}``."""
    rows = [[getattr(cell, "text", cell) for cell in row] for row in table.rows]
    return {row[0]: dict(zip(table.columns, row, strict=True)) for row in rows}


def section(module, result, anchor):
    return next(one for one in module.sections(FitView(result)) if one.anchor == anchor)


def test_the_parameter_table_agrees_with_arviz(regional):
    row = texts(section(parameters, regional, "parameters").tables[0])["transmission_rate[대구]"]
    draws = regional["posterior"]["transmission_rate"].sel(region="대구")
    low, middle, high = np.percentile(draws, [2.5, 50, 97.5])
    assert (row["Median"], row["95% interval"]) == (f"{middle:.3f}", f"{low:.3f} to {high:.3f}")
    assert row["R-hat"] == f"{float(arviz_stats.rhat(draws)):.3f}"
    assert row["Bulk ESS"] == f"{float(arviz_stats.ess(draws)):,.0f}"
    tail = arviz_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    assert row["Tail ESS"] == f"{float(tail):,.0f}"


def test_least_squares_reports_its_point_and_not_a_median(point_fit, altered):
    moved = altered(point_fit, {("point_estimate", "R0"): 7.0})
    assert texts(section(parameters, moved, "parameters").tables[0])["R0"]["Estimate"] == "7.00"


def test_loo_and_its_pit_equal_those_of_arviz(regional):
    ours = predictive._LeaveOneOut(FitView(regional), "cases")
    theirs = arviz_stats.loo(regional, pointwise=True)
    assert (ours.loo.elpd, ours.loo.se, ours.loo.p) == pytest.approx(
        (theirs.elpd, theirs.se, theirs.p)
    )
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k.values.ravel())
    pit = arviz_stats.loo_pit(regional, pareto_pit=True)["cases"].values.ravel()
    np.testing.assert_allclose(ours.pit, pit, atol=1e-9)


def test_a_modes_elpd_is_that_of_plain_importance_sampling_on_its_chains(two_modes):
    rows = section(predictive, two_modes, "loo").tables[0].rows
    shown = [float(row[1].text) for row in rows if row[0].text == "waiting"]
    by_hand = []
    for mode in kr.run_record(two_modes)["modes"]:
        terms = two_modes["log_likelihood"]["waiting"].values[mode["chains"]].reshape(-1, 37)
        by_hand.append(np.sum(np.log(len(terms)) - special.logsumexp(-terms, axis=0)))
    # The table has one decimal, and smoothing matters little with two parameters.
    assert shown == pytest.approx(by_hand, abs=0.1)


def test_an_influential_observation_is_named_by_date_and_region(regional, altered):
    terms = regional["log_likelihood"]["cases"].values.copy()
    terms[..., 3] = -np.log1p(np.random.default_rng(0).pareto(0.5, terms.shape[:2]))
    spoiled = altered(regional, {("log_likelihood", "cases"): terms})
    assert "most of all on 2 Jan 2024 in 대구" in section(predictive, spoiled, "loo").findings[0]


def test_loo_on_a_sample_of_a_long_series_says_so(regional, monkeypatch):
    monkeypatch.setattr(predictive, "_MOST_OBSERVATIONS", 50)
    assert "50 of 102 observations" in section(predictive, regional, "loo").footnote


def test_prior_sensitivity_equals_that_of_arviz(regional):
    row = texts(section(sensitivity, regional, "sensitivity").tables[0])["cases_dispersion"]
    theirs = arviz_stats.psense_summary(regional, var_names=["cases_dispersion"]).iloc[0]
    assert float(row["To the prior"]) == theirs["prior"]
    assert float(row["To the likelihood"]) == theirs["likelihood"]


def test_a_prior_that_decides_an_estimate_is_flagged(regional, altered):
    draws = regional["posterior"]["cases_dispersion"].values
    as_narrow_as_the_posterior = -0.5 * ((draws - draws.mean()) / draws.std()) ** 2
    sensitive = altered(regional, {("log_prior", "cases_dispersion"): as_narrow_as_the_posterior})
    assert "cases_dispersion" in section(sensitivity, sensitive, "sensitivity").alert


def test_rank_curves_are_flat_for_equal_chains_and_bow_for_separate_ones():
    draws = np.arange(600.0)
    assert np.abs(sampling._rank_curves(draws.reshape(-1, 2).T)).max() <= 1 / 300
    assert sampling._rank_curves(draws.reshape(2, -1))[:, 30] == pytest.approx([0.5, -0.5])


def test_slow_energy_and_divergences_are_reported(regional, altered):
    shape = regional["sample_stats"]["energy"].shape
    energy = np.random.default_rng(0).normal(size=shape).cumsum(axis=1)
    diverging = np.zeros(shape, bool)
    diverging[0, :7] = True
    changes = {("sample_stats", "energy"): energy, ("sample_stats", "diverging"): diverging}
    found = {one.anchor: one for one in sampling.sections(FitView(altered(regional, changes)))}
    lowest = (np.square(np.diff(energy)).mean(axis=1) / energy.var(axis=1, ddof=1)).min()
    assert f"BFMI of a chain is {lowest:.2f}" in found["energy"].alert
    assert found["energy"].is_serious
    assert f"7 of {energy.size:,} draws diverged." in found["pairs"].findings
