"""A method that the report has never seen is reported from its traits alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from arviz_stats.base import array_stats

import bayes_kr as kr
from bayes_kr.inference.contract import Method
from bayes_kr.inference.methods import METHODS
from bayes_kr.reporting import fit_page
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.sections import parameters
from bayes_kr.results.fit_result import Traits
from bayes_kr.results.groups import result_of_draws
from bayes_kr.results.tables import summary_table


@pytest.fixture
def fitted(arrivals, arrival_counts, monkeypatch):
    """Fit by a method that returns draws from the prior, and only the usual groups."""

    def fit(traits):
        @dataclass(frozen=True)
        class Guessing(Method):
            name, label, requires = "guessing", "guessing", ()

            def run(self, bound, context):
                rng = np.random.default_rng(context.seed)
                return result_of_draws(bound, bound.prior_draws(400, rng), 2, traits, rng)

        monkeypatch.setitem(METHODS, "guessing", Guessing)
        return kr.fit(arrivals, arrival_counts, method="guessing", workers=1, progress=False)

    return fit


def sections(result):
    content = fit_page.content(FitView(result))
    return {one.anchor: one for one in content["results"] + content["diagnostics"]}


def test_weighted_draws_take_their_ess_from_the_traits(fitted, monkeypatch):
    result = fitted(Traits("weighted", "replay", effective_size=32))
    bandwidths, kde = [], array_stats.kde

    def noting_kde(values, **options):
        bandwidths.append(options.get("bw"))
        return kde(values, **options)

    monkeypatch.setattr(parameters.array_stats, "kde", noting_kde)
    assert "ranks" not in sections(result)
    # The prior is drawn first, on a log axis. In Scott's rule, 32 ** -0.2 is a half.
    spread = np.log10(result["posterior"]["rate"].values).std()
    assert bandwidths == [None, pytest.approx(spread / 2)]
    table = summary_table(result)
    assert table["ess_bulk"].tolist() == [32]
    assert table["r_hat"].isna().all()


def test_chains_are_diagnosed_without_a_samplers_statistics(fitted):
    result = fitted(Traits("mcmc", "replay"))
    found = sections(result)
    assert "ranks" in found
    assert "R-hat" in found["parameters"].tables[0].columns
    assert summary_table(result)["r_hat"].item() == pytest.approx(1, abs=0.05)


def test_a_point_fit_claims_neither_a_posterior_nor_least_squares(fitted, tmp_path):
    page = kr.report(fitted(Traits("point", "replay")), tmp_path / "report.html").read_text("utf-8")
    assert "The best point by guessing" in page
    assert "95% band" in page
    assert [word for word in ("Posterior", "Gauss-Newton", "squares") if word in page] == []


def test_a_filter_is_described_as_one_and_names_what_it_held(fitted):
    content = fit_page.content(FitView(fitted(Traits("ensemble", "state", held=("noise",)))))
    assert "the filter's forecast" in content["results"][0].explanation
    assert content["run"]["Not estimated"] == "noise"
