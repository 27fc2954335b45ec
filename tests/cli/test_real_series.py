"""``bayes-kr fit seir`` on series as agencies published them, with no option for the fit."""

import pytest

SERIES = {
    "one wave": ("jhu_global_wide.csv", 51_800_000, ["--region", "Korea, South"]),
    "several waves": ("rki_nowcast_semicolon_footer.csv", 83_200_000, []),
    "two waves": ("austria_ages_semicolon_bom.csv", 561_000, ["--region", "Kärnten"]),
    "weekly": (
        "cdc_ilinet_mmwr_title_row.csv",
        28_500_000,
        ["--region", "Region 2", "--start", "2018-09-30"],
    ),
    "low counts": ("uk_dashboard_2020.csv", 355_000, ["--region", "Leicester"]),
    "mostly zeros": ("korea_coronaboard_yyyymmdd.csv", 2_410_700, ["--region", "Daegu"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SERIES)
def test_seir_converges_given_only_a_population(command, shared, tmp_path, kind):
    file, population, reading = SERIES[kind]
    path = shared(f"case-files/{file}")
    ran = command("fit", "seir", path, *reading, "--population", population, "-o", tmp_path)
    assert ran.status == 0, ran.out
