import numpy as np
import pytest
from scipy import stats

import bayes_kr as kr


def least_squares(model, cases, **settings):
    return kr.fit(model, cases, method="least-squares", progress=False, **settings)


def test_daily_fit_is_the_mean_with_its_standard_error(arrivals, arrival_counts):
    result = least_squares(arrivals, arrival_counts, cumulative=False)
    assert float(result.point_estimate["rate"]) == pytest.approx(arrival_counts.mean(), rel=1e-5)
    # The draws are normal on the log scale, and their sd has a relative error of 1 / sqrt(2n).
    draws = np.log(result.posterior["rate"].values)
    expected = stats.sem(arrival_counts) / arrival_counts.mean()
    assert draws.std() == pytest.approx(expected, rel=4 / np.sqrt(2 * draws.size))
    assert kr.run_record(result)["verdict"]["trusted"]


def test_cumulative_fit_is_a_line_through_the_origin(arrivals, arrival_counts):
    result = least_squares(arrivals, arrival_counts)
    days = np.arange(1, len(arrival_counts) + 1)
    slope = days @ arrival_counts.cumsum() / (days @ days)
    assert float(result.point_estimate["rate"]) == pytest.approx(slope, rel=1e-5)
    assert "too narrow" in kr.run_record(result)["verdict"]["cautions"][0]


def test_starts_disagree_where_only_a_product_is_determined(arrival_counts):
    model = kr.Model("product")
    (X,) = model.compartments("X")
    one, other = (model.parameter(name, "LogNormal(1, 1)") for name in ("one", "other"))
    model.observe("cases", incidence=model.flow(None, X, one * other))
    model.initial(X=1)
    verdict = kr.run_record(least_squares(model, arrival_counts))["verdict"]
    assert [c["name"] for c in verdict["checks"] if not c["passed"]] == ["Agreement of starts"]


def test_observed_delays_play_no_part(arrivals, arrival_counts):
    model = arrivals.with_reporting(delay=[0, 0.5, 0.5])
    impossible = model.with_reporting(observed_delays=[0, 1, 2])
    without, having = (
        kr.run_record(kr.fit(one, arrival_counts, method="least-squares", progress=False))
        for one in (model, impossible)
    )
    assert having["verdict"] == without["verdict"]
    assert having["sums_of_squares"] == without["sums_of_squares"]
