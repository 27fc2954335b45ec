"""The two-patch model at the values in Table 2 of Kim et al. (2020)."""

import numpy as np
import pytest

import bayes_kr as kr

POPULATION = {"epicentre": 5.12e6, "elsewhere": 46.52e6}
OUT, BACK = 2_192_794, 1_693_727
ALREADY_CONFIRMED = [1, 31]


def at_table_2(out, back):
    model = kr.models.two_patch(POPULATION, mobility=[[0, out], [back, 0]], start="2020-02-18")
    return model.with_parameters(
        peak_transmission_rate=0.99,
        early_to_peak_ratio=0.338 / 0.99,
        late_to_early_ratio=0.01 / 0.338,
        second_change_day=10,
        first_to_second_day_ratio=4 / 10,
        other_transmission_rate=0.3575,
        detection_rate=[0.0312, 0.3575],
        initial_infections=[1442, 330],
        initial_quarantined=ALREADY_CONFIRMED,
    )


def test_peaks_and_totals_at_one_percent_of_the_travel():
    daily = at_table_2(0.01 * OUT, 0.01 * BACK).simulate(60)["cases_expected"]
    # The references come from a separate program, and are not the paper's own 519, 67, 7,821 and
    # 3,497. SciPy with hard switches also gives a peak of 478, which two-day ramps lower by 0.8%.
    np.testing.assert_allclose(daily.max("date"), [478, 102], rtol=0.01)
    np.testing.assert_allclose(daily.sum("date") + ALREADY_CONFIRMED, [6623, 1280], rtol=0.01)


@pytest.mark.parametrize(
    ("out", "back"),
    [(OUT, BACK), (0.1 * OUT, 0.01 * BACK)],
    ids=["as printed", "unequal scenario"],
)
def test_unequal_travel_empties_the_epicentre_and_is_flagged(out, back):
    with pytest.warns(UserWarning, match="epicentre has lost half of its people"):
        paths = at_table_2(out, back).simulate(60)
    people = sum(paths[name] for name in "SEIQR")
    np.testing.assert_allclose(people.sum("region"), sum(POPULATION.values()), rtol=1e-12)
    # In the end everyone who is free to leave does so within a day of arriving.
    free = (people - paths["Q"]).sel(region="epicentre")
    assert free[-1] == pytest.approx(back, rel=0.01)
