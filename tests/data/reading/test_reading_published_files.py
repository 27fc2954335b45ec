"""Real files, against the answers listed with them."""

import json

import pandas as pd
import pytest

from bayes_kr.data.reading import read_cases
from bayes_kr.data.regions import PROVINCES, QUARANTINE, province
from bayes_kr.errors import InputError

# The series that are one of several in their file, and not the overall one.
NEED_A_COUNT_COLUMN = {"국내발생(명)", "서울시 확진자"}


@pytest.mark.parametrize("every_option", [False, True])
def test_every_listed_series_gives_its_total_and_spot_values(shared, subtests, every_option):
    listed = json.loads(shared("case-files/expected.json").read_text(encoding="utf-8"))
    assert listed
    for series in listed:
        with subtests.test(file=series["file"], region=series["region"]):
            names = ["region"]
            if every_option:
                names += ["date_column", "count_column", "region_column", "sheet", "cumulative"]
            elif series["count_column"] in NEED_A_COUNT_COLUMN:
                names += ["count_column"]
            path = shared(f"case-files/{series['file']}")
            cases = read_cases(path, **{name: series.get(name) for name in names})

            counts = cases.counts.squeeze(axis="columns")
            by_day = counts.set_axis(counts.index.strftime("%Y-%m-%d"))
            first = pd.Timestamp(series["first_date"]) + pd.Timedelta(
                days=int(series["cumulative"])
            )
            assert counts.sum() == series["total"] - series.get("first_value", 0)
            assert by_day[list(series["spot"])].to_dict() == series["spot"]
            assert by_day[by_day < 0].to_dict() == series["negative"]
            assert list(by_day.index[by_day.isna()]) == series["missing_dates"]
            assert (counts.index[0], by_day.index[-1]) == (first, series["last_date"])
            assert cases.period_days == {"daily": 1, "weekly": 7}[series["frequency"]]
            assert (cases.source, cases.sha256) == (series["file"], series["sha256"])


def test_a_file_with_city_and_national_series_asks_which(shared):
    with pytest.raises(InputError, match=r"서울시 추가 확진.*전국 추가 확진.*--count-column"):
        read_cases(shared("case-files/seoul_city_cp949.csv"))


@pytest.mark.parametrize(
    ("file", "nation"),
    [("austria_ages_semicolon_bom.csv", "Österreich"), ("kdca_provinces_thousands.csv", "계(명)")],
)
def test_regions_add_up_to_the_national_total_left_out(shared, file, nation):
    path = shared(f"case-files/{file}")
    regions, total = read_cases(path), read_cases(path, region=nation)
    assert regions.counts.sum().sum() == total.counts.sum().sum()
    assert any(f"Left out '{nation}'" in note for note in regions.notes)


def test_the_kdca_province_sheet(shared):
    path = shared("data/suh2024/COVID-19_confirmed_230303.xlsx")
    everything = read_cases(path, sheet="시도별").counts
    assert list(map(province, everything)) == [*PROVINCES, QUARANTINE]
    window = read_cases(path, region=PROVINCES, start="2020-02-08", end="2021-02-25").counts
    assert window.sum().sum() == 85_533


def test_a_real_line_list_is_counted_by_rows_not_by_case_numbers(shared):
    path = shared("data/park-linelist/COVID19-Korea-2020-04-06.xlsx")
    dates = pd.read_excel(path, engine="calamine")["date_confirm"]
    assert read_cases(path).counts.sum().sum() == dates.notna().sum()


def test_two_reports_a_day_of_a_running_total(shared):
    path = shared("data/park-linelist/COVID19-Korea-2020-04-06.xlsx")
    counts = read_cases(path, sheet="Cumulative number of cases").counts
    assert counts.sum().to_dict() == {"all": 10_284}


@pytest.mark.parametrize(
    "file",
    ["suh2024/mobility.mat", "suh2024/skt_weekly_mobility_by_province.xlsx", "sources.json"],
)
def test_files_without_cases_are_refused(shared, file):
    with pytest.raises(InputError):
        read_cases(shared(f"data/{file}"))
