"""Comparisons, on simulated counts whose posterior has a closed form."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_kr as kr
from bayes_kr.analysis.comparing import comparison

QUIETLY = {"workers": 1, "progress": False}
NAME = "rate"


@pytest.fixture(scope="module")
def compared(arrivals, arrival_counts):
    return kr.compare(
        arrivals, arrival_counts, settings={"abc": {"simulations": 30_000}}, **QUIETLY
    )


def altered(result, change):
    result = result.copy(deep=True)
    result["posterior"][NAME] = change(result["posterior"][NAME])
    return result


def test_all_four_methods_run_on_one_process(compared, arrival_counts):
    methods = compared.tables["methods"]
    assert methods["method"].tolist() == ["nuts", "eakf", "abc", "least-squares"]
    assert set(methods["process"]) == {"deterministic"}
    assert compared.record["reference"] == "nuts"
    rows = compared.tables["agreement"].set_index("method")
    # A filter is not exact under a gamma prior, so its shift is taken from the closed form.
    shape, rate = 3 + arrival_counts.sum(), 0.5 + len(arrival_counts)
    exact = stats.loggamma(shape, loc=-np.log(rate))
    filtered = float(np.log(compared.runs["eakf"]["posterior"][NAME]).median())
    for method, shift in {"eakf": (filtered - exact.median()) / exact.std(), "abc": 0}.items():
        assert abs(rows.loc[method, "shift"] - shift) < 4 * rows.loc[method, "shift_error"]
    # Cumulative errors are not independent, which least squares assumes.
    assert rows.loc["least-squares", "width_ratio"] < 0.5
    assert "times as wide" in next(f for f in compared.findings if f.startswith("least-squares"))


def test_two_seeds_agree_and_a_known_change_is_measured(compared, arrivals, arrival_counts):
    first, second = compared.runs["nuts"], kr.fit(arrivals, arrival_counts, seed=2, **QUIETLY)
    logs = np.log(second["posterior"][NAME])
    runs = {
        "first": first,
        "second": second,
        "higher": altered(second, lambda draws: draws * np.exp(logs.std())),
        "narrower": altered(second, lambda _: np.exp((logs + logs.median()) / 2)),
    }
    found = kr.compare(runs)
    rows = found.tables["agreement"].set_index("method")
    assert rows[["shift_differs", "width_differs"]].values.tolist() == [[0, 0], [1, 0], [0, 1]]
    higher, narrower = rows.loc["higher"], rows.loc["narrower"]
    assert abs(higher["shift"] - 1) < 4 * higher["shift_error"]
    assert abs(higher["distance"] - 1) < 4 * higher["shift_error"]
    assert abs(narrower["width_ratio"] - 0.5) < 4 * narrower["width_error"]
    assert found.findings[0].startswith("second agrees with first")
    assert "sd higher" in found.findings[1]


def test_rival_models_are_ranked_by_exact_leave_one_out(compared, arrivals, arrival_counts):
    rival = kr.fit(arrivals.with_parameters({NAME: "Gamma(2500, 500)"}), arrival_counts, **QUIETLY)
    found = kr.compare({"wrong": rival, "right": compared.runs["nuts"]})
    counts, table = arrival_counts.to_numpy(), found.tables["loo"]

    def exact(shape, rate):
        rate += len(counts) - 1
        return stats.nbinom.logpmf(counts, shape + counts.sum() - counts, rate / (rate + 1)).sum()

    assert table["method"].tolist() == ["right", "wrong"]
    expected = [exact(3, 0.5), exact(2500, 500)]
    assert table["elpd"].tolist() == pytest.approx(expected, abs=0.3)
    assert "differ in model or priors" in found.cautions[0]
    assert "loo" not in compared.tables


@pytest.fixture(scope="module")
def normal_rivals(compared, arrivals, arrival_counts):
    """Makes runs of two models that hold the exact posterior of a normal mean, and its likelihood.

    The data have an sd of 1 and an outlier. The two runs assume the sds that they are given.
    """
    other = arrivals.with_parameters({NAME: "Gamma(4, 0.5)"})
    rival = kr.fit(other, arrival_counts, method="least-squares", **QUIETLY)

    def make(observations, sds, draws=1000, outlier=0.0):
        rng, runs = np.random.default_rng(0), {}
        data = np.append(rng.normal(size=observations - 1), outlier)
        for (label, sd), attrs in zip(sds.items(), [rival.attrs, {}], strict=True):
            run = runs[label] = compared.runs["nuts"].copy()
            run.attrs |= attrs
            means = rng.normal(data.mean(), sd / np.sqrt(observations), (2, draws // 2))
            terms = stats.norm.logpdf(data, means[..., None], sd)
            coords = {"chain": range(2), "draw": range(draws // 2)}
            run["posterior"] = xr.Dataset({NAME: (("chain", "draw"), means)}, coords)
            run["log_likelihood"] = xr.Dataset({"cases": (("chain", "draw", "point"), terms)})
        return runs

    return make


def loo_finding(found):
    return next(finding for finding in found.findings if finding.startswith("By LOO"))


def test_the_loo_table_is_that_of_arviz(normal_rivals):
    runs = normal_rivals(150, {"wide": 3, "right": 1})
    table, expected = kr.compare(runs).tables["loo"], az.compare(runs, round_to="none")
    assert list(table) == ["method", "elpd", "difference", "difference_error", "unreliable_points"]
    assert table["method"].tolist() == expected.index.tolist() == ["right", "wide"]
    np.testing.assert_allclose(
        table[["elpd", "difference", "difference_error"]], expected[["elpd", "elpd_diff", "dse"]]
    )


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_threshold_of_pareto_k_is_lower_with_few_draws(normal_rivals):
    runs = normal_rivals(20, {"wide": 1.2, "narrow": 0.5}, draws=200, outlier=3)
    found, pareto_k = kr.compare(runs), az.loo(runs["narrow"], pointwise=True).pareto_k
    over = int((pareto_k > 1 - 1 / np.log10(200)).sum())
    assert over > (pareto_k > 0.7).sum()
    assert found.tables["loo"].set_index("method").loc["narrow", "unreliable_points"] == over
    assert f"LOO is unreliable for narrow: {over} Pareto k values exceed 0.57." in found.findings


@pytest.mark.parametrize(
    ("observations", "verdict"), [(99, "With only 99 observations"), (100, "a clear difference")]
)
def test_no_difference_is_clear_on_under_100_observations(normal_rivals, observations, verdict):
    found = kr.compare(normal_rivals(observations, {"wide": 3, "right": 1}))
    worse = found.tables["loo"].iloc[1]
    assert -worse["difference"] > max(4, 5 * worse["difference_error"])
    assert verdict in loo_finding(found)
    assert ("clear" in loo_finding(found)) == (observations == 100)


def test_a_difference_under_4_is_not_clear_however_precise(normal_rivals):
    found = kr.compare(normal_rivals(100, {"wider": 3.06, "wide": 3}))
    worse = found.tables["loo"].iloc[1]
    assert 2 * worse["difference_error"] < -worse["difference"] < 4
    assert "too little to choose" in loo_finding(found)


def test_runs_of_other_counts_are_refused(compared, arrivals, arrival_counts):
    other = kr.fit(arrivals, arrival_counts + 1, method="least-squares", **QUIETLY)
    with pytest.raises(kr.InputError, match="different counts"):
        kr.compare({"one": compared.runs["nuts"], "other": other})


def test_a_failing_method_loses_no_other_and_a_small_budget_is_said(
    arrivals, arrival_counts, monkeypatch
):
    def fit(*arguments, method, **settings):
        if method == "eakf":
            raise MemoryError("too many members")
        return kr.fit(*arguments, method=method, **settings)

    monkeypatch.setattr(comparison, "fit", fit)
    methods, settings = ["eakf", "nuts", "abc", "cori"], {"abc": {"simulations": 300}}
    found = kr.compare(arrivals, arrival_counts, methods, settings=settings, **QUIETLY)
    assert found.tables["methods"].set_index("method")["status"].to_dict() == {
        "nuts": "passed its checks",
        "abc": "ran out of budget",
        "eakf": "failed",
        "cori": "refused",
    }
    assert found.doubts[0] == "eakf failed: MemoryError: too many members"
    assert "--simulations" in found.doubts[1]
    assert "--resume" not in found.doubts[1]  # a comparison keeps no checkpoint


def test_a_simulator_is_refused_with_the_reason(arrival_counts):
    model = kr.Simulator(lambda values, seed: np.ones(20), {"rate": "Uniform(0, 1)"})
    with pytest.raises(kr.InputError, match=r"NUTS cannot fit .* it is a simulator"):
        kr.compare(model, arrival_counts, ["nuts", "abc"])


def test_held_out_weeks_are_hidden_from_every_fit_and_scored(arrivals, arrival_counts):
    counts = arrival_counts.where(arrival_counts.index.day <= 13, 100)
    found = kr.compare(arrivals, counts, ["eakf", "least-squares"], holdout=1, **QUIETLY)
    assert found.tables["comparison"]["mean"].max() < 12
    assert found.tables["predictive"]["held_out_wis"].between(600, 660).all()


def test_the_command_writes_one_report_and_compares_its_runs_again(
    arrivals_file, arrival_counts, command, tmp_path
):
    arrival_counts.to_csv(file := tmp_path / "cases.csv")
    given = "compare", arrivals_file, file, "--method=nuts,eakf", "-o", (out := tmp_path / "out")
    assert "takes --simulations" in command(*given, "--simulations=500").err
    assert command(*given, "--members=100").status == 0
    assert sorted(page.parent for page in out.rglob("*.html")) == [out, out / "eakf", out / "nuts"]
    assert "out/eakf" in command("forecast", out).err
    table, own = pd.read_csv(out / "comparison.csv"), pd.read_csv(out / "eakf/summary.csv")
    assert list(table) == ["method", *own]
    assert table["mean"].iloc[-1] == pytest.approx(own["mean"].item(), rel=1e-5)
    assert "--overwrite" in command(*given).err

    (out / "nuts").rename(named := out / "=<b>nuts")
    assert command("compare", named, out / "eakf", "-o", again := tmp_path / "again").status == 0
    assert "=<b>" not in (again / "report.html").read_text()
    assert pd.read_csv(again / "comparison.csv")["method"][0] == "'=<b>nuts"
    assert (
        "does not apply"
        in command("compare", named, out / "eakf", "-o", tmp_path / "x", "--draws=5").err
    )


def test_saving_from_python_keeps_the_runs_inside_the_folder(compared, tmp_path):
    kr.save(compared, tmp_path / "all", label="Simulated data")
    assert kr.run_record(kr.load(tmp_path / "all/abc"))["method"] == "abc"
    assert "Simulated data" in (tmp_path / "all/abc/report.html").read_text()
    stray = kr.compare({"../up": compared.runs["nuts"], "eakf": compared.runs["eakf"]})
    with pytest.raises(kr.InputError, match="not a valid folder name"):
        kr.save(stray, tmp_path / "stray")
    assert [path.name for path in tmp_path.iterdir()] == ["all"]


def test_a_large_shift_that_few_runs_cannot_confirm_is_not_called_agreement(compared):
    nuts, eakf = compared.runs["nuts"], compared.runs["eakf"]
    sd = float(np.log(nuts["posterior"][NAME]).std())
    by_run = eakf["posterior"]["chain"].copy(data=[0.7, 1.7, 1.2, 2.2])
    scattered = altered(eakf, lambda draws: draws * np.exp(sd * by_run))
    found = kr.compare({"nuts": nuts, "eakf": scattered})
    assert not found.tables["agreement"]["shift_differs"].any()
    assert "agrees" not in found.findings[0]
    assert f"too few runs or draws to confirm 1 large shift: {NAME} is 1." in found.findings[0]
