"""A new method is one class. The example is the one in docs/architecture.md."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_kr as kr
from bayes_kr.cli.method_options import method_flags
from bayes_kr.inference.contract import Method
from bayes_kr.inference.methods import METHODS
from bayes_kr.results.fit_result import Traits
from bayes_kr.results.groups import result_of_draws

QUIETLY = {"workers": 1, "progress": False}


@pytest.fixture(autouse=True)
def importance_sampling():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    (example,) = (
        code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "@register" in code
    )
    exec(example, {"__name__": __name__})
    yield
    del METHODS["importance"]


def test_it_fits_saves_reports_and_forecasts(arrivals, arrival_counts, tmp_path):
    result = kr.fit(arrivals, arrival_counts, method="importance", proposals=20_000, **QUIETLY)
    exact = stats.gamma(3 + arrival_counts.sum(), scale=1 / (0.5 + len(arrival_counts)))
    record = kr.run_record(result)
    error = exact.std() * np.sqrt(1 / record["traits"]["effective_size"] + 1 / 1000)
    assert result["posterior"]["rate"].mean() == pytest.approx(exact.mean(), abs=4 * error)
    assert (record["settings"], record["verdict"]["trusted"]) == ({"proposals": 20_000}, True)
    page = (kr.save(result, tmp_path) / "report.html").read_text("utf-8")
    assert "fitted by importance sampling" in page
    assert "The weights are worth" in page
    week = kr.forecast(tmp_path, weeks=1).draws["cases"].mean().item()
    assert week == pytest.approx(exact.mean(), rel=0.05)


def test_it_is_compared_and_its_failed_check_is_seen(arrivals, arrival_counts):
    def compared(proposals):
        settings = {"importance": {"proposals": proposals}}
        methods = ["importance", "least-squares"]
        return kr.compare(arrivals, arrival_counts, methods, settings=settings, **QUIETLY)

    assert compared(20_000).record["reference"] == "importance"
    assert "importance ran out of budget" in compared(100).doubts[0]


def test_it_passes_simulation_based_calibration(arrivals):
    settings = {"datasets": 20, "days": 5, "proposals": 4000, "progress": False}
    assert kr.check(arrivals, "importance", workers=2, **settings).trusted


@pytest.mark.parametrize(("draws", "failed"), [("mcmc", {"r_hat", "ess"}), ("weighted", {"none"})])
def test_a_result_without_checks_is_not_trusted(
    draws, failed, arrivals, arrival_counts, monkeypatch
):
    class Unchecked(Method):
        name = label = "unchecked"

        def run(self, bound, context):
            stuck = {"rate": np.linspace(5, 15, 400)}
            return result_of_draws(
                bound, stuck, 2, Traits(draws, "replay"), np.random.default_rng(0)
            )

    monkeypatch.setitem(METHODS, "unchecked", Unchecked)
    verdict = kr.run_record(kr.fit(arrivals, arrival_counts, method="unchecked", **QUIETLY))[
        "verdict"
    ]
    assert {check["id"] for check in verdict["checks"] if not check["passed"]} == failed
    assert not verdict["trusted"]


def test_its_refusal_and_its_flag_follow_from_what_it_declares(arrivals, arrival_counts):
    with pytest.raises(kr.InputError, match=r"Importance sampling cannot fit .* eakf or abc"):
        kr.fit(arrivals.with_process("stochastic"), arrival_counts, method="importance")
    assert "proposals" in [flag.name for flag in method_flags()]
