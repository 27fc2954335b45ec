"""What the reader decides, says and asks. All counts are simulated."""

import gzip

import numpy as np
import pandas as pd
import pytest

from bayes_kr.data.cases import Cases
from bayes_kr.data.reading import read_cases
from bayes_kr.data.reading.parsing import cells
from bayes_kr.data.reading.tables import sources
from bayes_kr.data.regions import same_region
from bayes_kr.errors import InputError


def series(values, name="cases", start="2020-03-02", freq="D"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq), name=name)


def values(cases):
    return cases.counts.squeeze(axis="columns").tolist()


def said(cases, text):
    return any(text in note for note in cases.notes)


def test_rows_seven_days_apart_are_weekly():
    cases = read_cases(series([5, 9, 30, 12, 4], freq="7D").drop("2020-03-16"))
    assert cases.period_days == 7
    assert said(cases, "Weekly counts from 2020-03-02")
    np.testing.assert_equal(values(cases), [5, 9, np.nan, 12, 4])


def test_a_week_is_dated_by_its_first_day():
    ending = series([5, 9, 3], start="2020-03-07", freq="7D").rename_axis("week_ending")
    assert read_cases(ending).counts.index[0] == pd.Timestamp("2020-03-01")
    # The rise from 2 to 9 March belongs to the seven days from 3 March.
    totals = series([5, 9, 30], "cumulative", freq="7D")
    assert read_cases(totals).counts["all"].to_dict() == {
        pd.Timestamp("2020-03-03"): 4,
        pd.Timestamp("2020-03-10"): 21,
    }


def test_a_late_weekly_report_keeps_its_week():
    weekly = series([5, 9, 30, 12, 4, 8, 2, 1], freq="7D")
    late = weekly.rename({pd.Timestamp("2020-03-16"): pd.Timestamp("2020-03-17")})
    assert read_cases(late).counts["all"].to_dict() == weekly.to_dict()


def test_daily_then_weekly_needs_a_window():
    both = pd.concat([series([3, 1] * 10), series([20, 9] * 4, start="2020-03-23", freq="7D")])
    with pytest.raises(InputError, match=r"weekly from 2020-03-23.*--start"):
        read_cases(both)
    assert read_cases(both, end="2020-03-21").period_days == 1
    assert read_cases(both, start="2020-03-23").period_days == 7


def test_weekly_totals_entered_on_one_day_are_pointed_out():
    assert said(read_cases(series([70, 0, 0, 0, 0, 0, 0] * 12)), "look like weekly totals")


@pytest.mark.parametrize(
    "name", ["cases_per_100k", "Inzidenz", "발생률", "7-day average", "incidence"]
)
def test_a_rate_is_read_only_when_asked_for(name):
    rates = series([1.5, 2.25, 0.5], name).to_frame()
    with pytest.raises(InputError, match=r"rates.*--count-column"):
        read_cases(rates)
    assert values(read_cases(rates, count_column=name)) == [1.5, 2.25, 0.5]
    assert values(read_cases(rates.assign(n=[3, 5, 1]))) == [3, 5, 1]


def test_all_zero_and_very_short_series_are_read():
    assert said(read_cases(series([0] * 20, "Jeju")), "no cases in 'Jeju'")
    assert values(read_cases(series([4]))) == [4]


def test_negative_corrections():
    corrected = series([10, 30, -8, 5])
    kept = read_cases(corrected)
    assert values(kept) == [10, 30, -8, 5]
    assert said(kept, "-8 on 2020-03-04")
    zeroed = read_cases(corrected, negative="zero")
    assert values(zeroed) == [10, 30, 0, 5]
    assert said(zeroed, "raises the total by 8")
    assert values(read_cases(corrected, negative="spread")) == [8, 24, 0, 5]
    with pytest.raises(InputError, match=r"-8 on 2020-03-04.*zero.*spread"):
        read_cases(corrected, negative="refuse")
    with pytest.raises(InputError, match="larger than all"):
        read_cases(series([3, -8, 5]), negative="spread")


def test_running_totals_are_told_from_evidence_and_can_be_overridden(simulated):
    new = simulated["Daegu"].rename("cases")
    totals = new.cumsum() + 100
    cases = read_cases(totals)
    assert values(cases) == new.iloc[1:].tolist()
    assert said(cases, "as cumulative")
    assert said(cases, f"starting level, not new cases, and is left out: {totals.iloc[0]} on")
    assert values(read_cases(totals, cumulative=False)) == totals.tolist()
    assert said(read_cases(new), "as new counts")


@pytest.mark.parametrize(
    "doubtful",
    [
        series([1, 2, 4, 7, 12, 20, 33, 51, 80, 130]),
        series(np.round(10 * np.exp(0.08 * np.arange(50)))),
        series([5, 9, 2, 8, 1, 7, 3, 9, 4], "cumulative cases"),
        series(np.cumsum([20, 35, 10] * 20), "new cases"),
        series(np.cumsum([20, 35, 10] * 20) * (np.arange(60) % 7 < 6)),
    ],
)
def test_doubt_about_running_totals_is_asked_about(doubtful):
    with pytest.raises(InputError, match=r"--cumulative.*--incident"):
        read_cases(doubtful)


def test_the_window_is_cut_after_differencing():
    totals = series([100, 110, 125, 126, 150], "cumulative")
    assert values(read_cases(totals, start="2020-03-04", end="2020-03-05")) == [15, 1]


def test_a_gap_is_unobserved_unless_said_to_be_zero():
    gappy = series([4, 0, np.nan, 7, 2, 5]).drop("2020-03-06")
    np.testing.assert_equal(values(read_cases(gappy)), [4, 0, np.nan, 7, np.nan, 5])
    assert said(read_cases(gappy), "2020-03-04, 2020-03-06")
    assert values(read_cases(gappy, missing="zero")) == [4, 0, 0, 7, 0, 5]
    totals = read_cases(series([1, 3, np.nan, 10], "cumulative"))
    np.testing.assert_equal(values(totals), [2, np.nan, 7])


def test_empty_ends_and_empty_regions_are_reported(save):
    cases = read_cases(save("date,Seoul,Busan,Jeju\n2020-03-01,,,\n2020-03-02,4,1,\n"))
    assert said(cases, "no value at the start or end (2020-03-01)")
    assert said(cases, "left out 'Jeju'")


def test_duplicate_dates(save):
    differing = save("date,cases\n2020-03-01,9\n2020-03-02,4\n2020-03-02,6\n2020-03-03,2\n")
    with pytest.raises(InputError, match=r"rows 3, 4 .*2020-03-02.*--duplicates"):
        read_cases(differing)
    assert values(read_cases(differing, duplicates="sum")) == [9, 10, 2]
    assert values(read_cases(differing, duplicates="once")) == [9, 6, 2]
    equal = read_cases(save("date,cases\n2020-03-01,9\n2020-03-02,4\n2020-03-02,4\n"))
    assert values(equal) == [9, 4]
    assert said(equal, "duplicate rows for 1 date (2020-03-02)")


def test_a_case_listed_twice(save):
    rows = [[at, f"2020-03-0{1 + at % 2}"] for at in [*range(20), 3]]
    path = save([["id", "date"], *rows])
    with pytest.raises(InputError, match=r"'id' repeats '3'.*--duplicates"):
        read_cases(path)
    assert values(read_cases(path, duplicates="once")) == [10, 10]


def test_cases_without_a_date_are_reported(save):
    cases = read_cases(save("date,cases\n2020-03-01,9\nunknown,41\n2020-03-02,4\n"))
    assert said(cases, "1 row (3) with no date, where the counts add up to 41")


def test_withheld_counts_are_not_zero(save):
    cases = read_cases(save("date,cases\n2020-03-01,9\n2020-03-02,<5\n2020-03-03,6\n"))
    np.testing.assert_equal(values(cases), [9, np.nan, 6])
    assert said(cases, "withheld")


@pytest.mark.parametrize(
    ("text", "option", "settled", "first_day"),
    [
        ("date,n\n01/02/2020,5\n02/02/2020,3", "date_format", "%d/%m/%Y", "2020-02-01"),
        ("year,week,n\n2021,1,5\n2021,2,3", "week_system", "mmwr", "2021-01-03"),
        ("year,week,n\n2021,1,5\n2021,2,3", "week_system", "iso", "2021-01-04"),
        (
            "a,b,n\n2020-03-01,2020-03-05,5\n2020-03-02,2020-03-06,3",
            "date_column",
            "b",
            "2020-03-05",
        ),
        (
            "date,pcr cases,rat cases\n2020-03-01,5,1\n2020-03-02,3,1",
            "count_column",
            "PCR cases",
            "2020-03-01",
        ),
        ("date,n\n2020d061,5\n2020d062,3", "date_format", "%Yd%j", "2020-03-01"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(save, text, option, settled, first_day):
    path = save(text)
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read_cases(path)
    cases = read_cases(path, **{option: settled})
    assert (cases.counts.index[0], values(cases)) == (pd.Timestamp(first_day), [5, 3])


START = "date,cases,deaths\n2020-03-13,5,0\n2020-03-14,3,0\n"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        ("date,cases\n", {}, "no rows"),
        ('[{"date": "2020-03-01"}]', {}, "JSON"),
        (b"PK\x03\x04 cut short", {}, "workbook"),
        (b"PAR1 cut short", {}, "Parquet"),
        (START + "2020-03-15,about 4,0", {}, "Row 4 has 'about 4'"),
        (START + "2020-03-15,inf,0", {}, "Row 4 has 'inf'"),
        (START + "2020-03-32,4,0", {}, "Row 4 has '2020-03-32'"),
        (START + "2020-03-15,1,200,0", {}, "Row 4 has 4 cells"),
        (START + '2020-03-15,"4,0\n2020-03-16,4,0', {}, "quotation mark"),
        (START + "2002-03-15,4,0", {}, "jump from 2002-03-15"),
        ("date,cases,deaths\n2020-03-13,,1\n2020-03-14,,2", {}, "'cases' is empty"),
        ("date,cases,deaths\n2020-03-13,few,1\n2020-03-14,many,2", {}, "Row 2 has 'few'"),
        ("date,cases\n13/03/2020,1\n14/03/2020,1\n03/15/2020,2", {}, "'03/15/2020' cannot"),
        ("date,cases\n2020-01-31,1\n2020-02-29,5\n2020-03-31,2", {}, "only daily and weekly"),
        ("date,cases\n2020-01,1\n2020-02,5\n2020-03,2", {}, "Months"),
        ("date,age,n\n2020-03-13,0-59,5\n2020-03-13,0-4,1", {}, "overlap"),
        ("date,S,I,R\n2020-03-13,90,7,3", {}, "'S', 'I', 'R'"),
        ("date,Seoul,Jeju\n2020-03-13,9,1\n2020-03-14,4,one", {}, "'one' in 'Jeju'"),
        ("week,n\n2021-W52,5\n2021-W53,1", {}, "no week 53 of 2021"),
        (START, {"region": "Seoul"}, "name no region"),
        ("date,Seoul,Busan\n2020-03-13,5,0", {"region": "Seuol"}, "not among 'Seoul'"),
        (START, {"count_column": "tests"}, "'date', 'cases', 'deaths'"),
        (START, {"start": "2021-01-01"}, "2020-03-13 to 2020-03-14"),
        (START, {"start": "01/02/2020"}, "YYYY-MM-DD"),
        (START, {"start": "2020-03-14", "end": "2020-03-13"}, "after"),
        (START, {"negative": "drop"}, "'spread'"),
        (START, {"encoding": "korean7"}, "--encoding"),
        (START, {"sheet": "1"}, "workbook"),
    ],
)
def test_bad_input_names_its_cause_in_one_paragraph(save, content, options, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_cases(save(content), **options)
    assert "\n" not in str(caught.value)


def test_what_is_not_a_file(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, [1, 2], pd.DataFrame(), pd.Series([1, 2])):
        with pytest.raises(InputError):
            read_cases(source)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with path.open("wb") as stream:
        stream.truncate(cells.MAX_BYTES + 1)
    monkeypatch.setattr(type(path), "open", None)
    with pytest.raises(InputError, match="limit is 256 MB"):
        read_cases(path)


def test_the_size_limit_counts_unpacked_bytes_and_cells(save, simulated, monkeypatch):
    with pytest.raises(InputError, match="too large"):
        read_cases(save([["date"] + [None] * 16_000 + ["far"], *[[1]] * 4_000], "a.xlsx"))
    for module in (cells, sources):
        monkeypatch.setattr(module, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="too large"):
        read_cases(save(gzip.compress(START.encode() * 1000)))
    monkeypatch.setattr(cells, "MAX_CELLS", 100)
    for source in (simulated, save(simulated.to_csv())):
        with pytest.raises(InputError, match="too large"):
            read_cases(source)


def test_cases_check_their_calendar_and_describe_themselves():
    counts = series([4.0, 1200.0, 1.0], "Seoul").to_frame()
    assert (
        repr(Cases(counts))
        == "<Cases: 1,205 in 'Seoul', over 3 days from 2020-03-02 to 2020-03-04>"
    )
    with pytest.raises(InputError, match="steps of 7"):
        Cases(counts, period_days=7)


def test_places_with_similar_names_stay_apart():
    assert same_region("전북특별자치도", "Jeollabuk-do")
    assert same_region("Sejong Special Self-Governing City", "세종")
    assert not same_region("경북", "Gyeongsangnam-do")
    assert not same_region("광주", "광주시")
    assert not same_region("Gwangju", "Gwangju-si")


def test_a_number_as_a_limit_is_a_date_or_is_refused():
    counts = series([5, 3, 8, 2])
    assert values(read_cases(counts, start=20200304)) == [8, 2]
    with pytest.raises(InputError, match="--start 2 is not a date"):
        read_cases(counts, start=2)


def test_months_are_not_taken_for_weeks():
    table = pd.DataFrame({"year": 2020, "month": [1, 2, 3], "cases": [5, 9, 2]})
    with pytest.raises(InputError, match="a year and a week"):
        read_cases(table, date_column=["year", "month"], week_system="iso")


def test_weeks_summed_by_pandas_keep_their_days_if_named_as_ending():
    weekly = series([3, 5] * 14).resample("W").sum().rename_axis("week ending")
    assert read_cases(weekly).counts.index[0] == pd.Timestamp("2020-03-02")


def test_running_totals_of_unnamed_regions_are_not_taken_for_updates(simulated):
    totals = simulated.cumsum().stack().droplevel("region").rename("cumulative cases")
    with pytest.raises(InputError, match=r"duplicate rows.*--duplicates sum"):
        read_cases(totals)
    assert values(read_cases(totals, duplicates="sum")) == simulated.sum(axis=1).tolist()[1:]
    evening = simulated["Seoul"].cumsum().rename("cumulative cases")
    morning = evening - simulated["Seoul"] // 2
    updates = pd.concat([morning, evening]).rename("cumulative cases")
    assert values(read_cases(updates)) == simulated["Seoul"].tolist()[1:]
