import numpy as np
import pytest
from scipy import stats
from study_tables import estimate, probability, verdict_of

import bayes_kr as kr
from bayes_kr.analysis.claims import claim_row
from bayes_kr.reporting.sections import claim_tables

NORMAL = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))


def between(low, high):
    """Draws whose 95% interval has these ends."""
    margin = (high - low) * 0.025 / 0.95
    return np.linspace(low - margin, high + margin, 1001)


@pytest.mark.parametrize(
    ("published", "posterior", "prior", "verdict"),
    [
        (-8.1, NORMAL - 10, 5 * NORMAL, "supported"),
        (-8.0, NORMAL - 10, 5 * NORMAL, "differs"),
        (-12.0, NORMAL - 10, None, "differs"),
        (-10, 0.79 * NORMAL - 10, NORMAL - 10, "supported"),
        (-10, 0.81 * NORMAL - 10, NORMAL - 10, "not identified"),
        (9.0, 0.81 * NORMAL, NORMAL, "not identified"),
        # A posterior as wide as its prior has still learned something if it has moved.
        (9.0, NORMAL + 0.49, NORMAL, "not identified"),
        (9.0, NORMAL + 0.51, NORMAL, "differs"),
        # The natural scale would put this posterior's spread at half of the prior's.
        (1.0, np.exp(1.7 * NORMAL), np.exp(2 * NORMAL), "not identified"),
        (2, between(1, 2.9), None, "supported"),
        (2, between(1, 3.1), None, "compatible"),
        (-2, between(-3.1, -1), None, "compatible"),
        (0.5, between(-1, 1), None, "compatible"),
        (4, between(1, 3.1), None, "differs"),
    ],
)
def test_the_verdict_follows_from_the_draws(published, posterior, prior, verdict):
    assert kr.Claim("figure", published, posterior, prior).verdict == verdict


@pytest.mark.parametrize(
    ("published", "more", "verdict"),
    [
        (1.5, {"threshold": 1}, "compatible"),
        (1.5, {"threshold": 0.8}, "supported"),
        (2.5, {"threshold": 1}, "differs"),
        (1.5, {"recoverable": False}, "not identified"),
        (2.5, {"recoverable": False}, "not identified"),
    ],
)
def test_a_threshold_or_a_failed_recovery_weakens_the_verdict(published, more, verdict):
    assert kr.Claim("R0", published, between(0.9, 2), **more).verdict == verdict


@pytest.mark.parametrize(
    ("ends", "replicated", "note"),
    [
        ((-11, -9), -10.9, ""),
        ((-11, -9), -12, "Our replication misses it by 20%."),
        ((1, 2), -8, "Our replication misses it by 20%."),
        ((1, 2), -10.9, "It replicates, so the difference comes from our model."),
        ((1, 2), None, "We have no replication to compare."),
    ],
)
def test_a_missed_replication_is_flagged_whatever_the_verdict(ends, replicated, note):
    claim = kr.Claim("figure", -10, between(*ends), None, replicated, -13, 0)
    assert claim_tables.note(claim_row(claim)) == note


@pytest.mark.parametrize(
    ("published", "posterior", "message"),
    [
        (np.nan, NORMAL, "published value of 'R0' is nan"),
        ("1.5", NORMAL, "Give one number"),
        (1.5, 1.5, "not an array of draws"),
        (1.5, (1.2, 1.8), "not an array of draws"),
        (1.5, [], "not an array of draws"),
        (1.5, [*NORMAL, np.nan], "1 of the 1001 posterior draws"),
    ],
)
def test_no_verdict_is_given_without_a_number_and_draws(published, posterior, message):
    with pytest.raises(kr.InputError, match=message):
        kr.Claim("R0", published, posterior)


def test_numbers_in_an_array_of_objects_are_draws():
    assert kr.Claim("R0", 2, between(1, 2.9).astype(object)).verdict == "supported"


def test_copied_counts_and_assumptions_join_no_tally():
    claims = [
        kr.Claim("estimate", 2, between(1, 2.5), replicated=3),
        kr.Claim("count", 5, replicated=5),
        kr.Claim("assumption", 7),
    ]
    rows = [*map(claim_row, claims)]
    assert claim_tables.tally(rows) == (
        "Verdicts on 1 published figure: supported 1, compatible 0, differs 0, not identified 0. "
        "We recomputed 1 by the paper's method or from its printed parameters, and missed 1 of "
        "those by over 10%."
    )
    assert [row[0] for row in claim_tables.inputs_table(rows).rows] == ["count", "assumption"]


def test_a_table_shows_medians_and_calls_a_mean_a_mean():
    row = claim_row(kr.Claim("skewed", 1, np.exp(NORMAL)))
    stored_without_median = {key: value for key, value in row.items() if key != "q50"}
    for given, heading, value in ((row, "median", 1), (stored_without_median, "mean", np.e**0.5)):
        table = claim_tables.estimates_table([given])
        shown = table.rows[0][table.columns.index(f"Our {heading}")]
        assert float(shown) == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("share", "words", "verdict"),
    [
        (1, "over 99%", "supported"),
        (0.95, "95%", "supported"),
        (0.94, "94%", "compatible"),
        (0.06, "6%", "compatible"),
        (0.05, "5%", "differs"),
        (0, "under 1%", "differs"),
    ],
)
def test_a_statement_is_judged_by_its_probability(share, words, verdict):
    holds = np.arange(100) < round(100 * share)
    assert (probability(holds), verdict_of(holds)) == (words, verdict)


def test_an_estimate_is_a_median_with_its_interval():
    assert estimate(np.exp(NORMAL), ".1f") == "1.0 (0.1 to 7.0)"
