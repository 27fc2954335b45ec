"""The opening sentences say what the draws say, and no more."""

import numpy as np
import pytest

from bayes_kr.reporting import formatting
from bayes_kr.reporting.sections.summary import headline


def test_r0_and_the_latest_rt_are_the_posteriors_median_and_95_percent_interval(regional):
    first, second, *_ = headline(regional)
    latest = regional["trajectories"]["rt_overall"].isel(date=-1)
    for sentence, draws in ((first, regional["posterior"]["R0"]), (second, latest)):
        low, middle, high = np.percentile(draws, [2.5, 50, 97.5])
        assert f"{middle:.2f} (95% interval {low:.2f} to {high:.2f})" in sentence
    assert second.startswith("On 4 Feb 2024")
    assert "Reports from 3 Feb 2024 on are still incomplete" in second


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (1.1, 1.5, "over 99%, so the epidemic was probably growing"),
        (0.5, 0.9, "under 1%, so the epidemic was probably shrinking"),
        (0.7, 1.7, "70%, so its direction is uncertain"),
    ],
)
def test_a_direction_is_claimed_only_when_likely(regional, altered, low, high, expected):
    chains, draws, _ = regional["trajectories"]["rt_overall"].shape
    values = np.linspace(low, high, chains * draws).reshape(chains, draws, 1)
    assert expected in headline(altered(regional, {("trajectories", "rt_overall"): values}))[1]


@pytest.mark.parametrize(
    ("peak_days", "expected"),
    [
        ([9, 10, 10, 11], "peaked on 11 Jan 2024 (95% interval 10 Jan to 12 Jan 2024)"),
        ([-1, -1, -1, -1], "had probably not peaked by 4 Feb 2024, at about 300 a day"),
        ([20, 21, 22, -1], "too early to say"),
        ([20, -1, -1, -1], "too early to say"),
        ([0, 0, 0, 0], "highest on the first day, 1 Jan 2024"),
    ],
)
def test_a_peak_is_claimed_only_when_it_has_passed(regional, altered, peak_days, expected):
    infections = np.ones(regional["trajectories"]["infections"].shape)
    for chain, peak_day in enumerate(peak_days):
        infections[chain, :, peak_day] = 100
    changed = altered(regional, {("trajectories", "infections"): infections})
    assert expected in headline(changed)[-1]


def test_a_studys_own_findings_cannot_hide_separate_modes(two_modes, altered):
    warning, own = headline(altered(two_modes, presentation={"findings": ["All is well."]}))
    assert "2 separate modes" in warning
    assert own == "All is well."


@pytest.mark.parametrize(
    ("value", "expected"),
    [(0, "0"), (0.0123456, "0.0123"), (99.96, "100"), (12345.6, "12,346"), (3e-7, "3.00e-07")],
)
def test_numbers_keep_three_digits_or_are_whole(value, expected):
    assert formatting.number(value) == expected


def test_the_ends_of_a_narrow_interval_stay_apart():
    assert formatting.span(1.0112, 1.0134, write=formatting.ratio) == "1.0112 to 1.0134"


def test_a_range_of_dates_keeps_both_years_if_they_differ():
    assert formatting.days("2020-12-30", "2021-01-02") == "30 Dec 2020 to 2 Jan 2021"


def test_a_changing_r0_from_long_before_the_first_case_is_qualified(regional, altered):
    for silent_days, is_qualified in ((13, False), (20, True)):
        counts = (np.arange(35) >= silent_days)[:, None]
        changed = altered(regional, {("constant_data", "cases"): counts})
        changed["trajectories"]["changing_rate"] = changed["trajectories"]["rt"]
        assert ("before the first case, on 21 Jan 2024" in headline(changed)[0]) == is_qualified
