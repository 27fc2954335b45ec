"""The report is most needed when a fit goes wrong, so no such fit may stop it being written."""

import re

import numpy as np
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.reporting import formatting
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.sections import predictive, sensitivity, trajectories
from bayes_kr.reporting.sections.summary import headline
from bayes_kr.results.metadata import with_record

pytestmark = pytest.mark.filterwarnings("ignore:::arviz_stats")


def words(result, folder):
    page = kr.report(result, folder / "report.html").read_text(encoding="utf-8")
    text = re.sub(r"<[^>]*>", "", page)
    assert not re.search(r"\b(nan|inf)\b", text)
    return text


def test_one_chain_of_ten_draws(two_modes, tmp_path):
    few = {"chain": [0], "draw": slice(10)}
    groups = {k: v.to_dataset().isel(few, missing_dims="ignore") for k, v in two_modes.items()}
    short = with_record(xr.DataTree.from_dict(groups), kr.run_record(two_modes) | {"modes": []})
    text = words(short, tmp_path)
    assert "1 chain of 10 draws" in text
    assert text.count("Not computed: it needs at least 100 draws") == 2


def test_a_chain_that_never_moves(two_modes, altered, tmp_path):
    first, second = kr.run_record(two_modes)["modes"]
    moving, stuck = first["chains"], second["chains"]
    result = altered(two_modes)
    for group in ("posterior", "log_likelihood", "log_prior", "sample_stats"):
        for variable in result[group].data_vars.values():
            variable.values[stuck] = variable.values[stuck[0], 0]
    text = words(result, tmp_path)
    assert len(re.findall(r"Mode 2 \(.*?\): Not computed: the draws never move", text)) == 3
    assert re.search(rf"Mode 1 \(chains? {moving[0]}.*?\): The LOO-PIT values of left", text)
    assert "The sampler never moved, so these draws estimate nothing" in text
    assert "The lowest BFMI of a chain is 0.00" in text


def test_uniform_priors_show_no_sensitivity(regional, altered):
    flat = altered(regional, {("log_prior", name): -1.0 for name in regional["log_prior"]})
    (section,) = sensitivity.sections(FitView(flat))
    assert {row[1] for row in section.tables[0].rows} == {"0.000"}


def test_a_count_that_is_certain_adds_nothing_to_loo(regional, altered):
    terms = regional["log_likelihood"]["cases"].values.copy()
    terms[..., 0] = 0
    fit = FitView(altered(regional, {("log_likelihood", "cases"): terms}))
    found = predictive._LeaveOneOut(fit, "cases")
    assert abs(found.loo.elpd_i.values[0]) < 1e-5
    assert not found.is_unreliable[0]


def test_rt_that_is_undefined_at_first_is_described_from_then_on(regional, altered):
    rt = np.where(np.arange(regional["trajectories"].sizes["date"]) < 10, np.nan, 1.5)
    result = altered(regional, {("trajectories", "rt_overall"): rt})
    first = formatting.day(result["trajectories"]["date"].values[10])
    (shown,) = trajectories._reproduction(FitView(result)).findings
    assert shown.startswith(f"Rt is undefined before {first}.")
    assert shown.endswith("above 1 throughout.")
    assert "was 1.50" in headline(result)[1]


def test_an_undefined_reproduction_number_supports_no_claim(regional, altered):
    changes = {("posterior", "R0"): np.inf, ("trajectories", "rt_overall"): np.nan}
    basic, latest, *_ = headline(altered(regional, changes))
    assert basic.startswith("R0 is not reported")
    assert latest.startswith("Rt on 4 Feb 2024 is not reported")
