"""One simulated table, saved in the ways that people save tables."""

import datetime
import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week

from bayes_kr.data.reading import read_cases
from bayes_kr.errors import InputError

HEADER = ["date", "region", "count"]
KOREAN = {"Seoul": "서울특별시", "Daegu": "대구", "Jeju": "제주도"}


def long_rows(counts, date=lambda day: f"{day:%Y-%m-%d}", number=int):
    return [[date(day), name, number(n)] for (day, name), n in counts.stack().items()]


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " "])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(simulated, save, same, separator, line_end):
    path = save([HEADER, *long_rows(simulated)], delimiter=separator, lineterminator=line_end)
    same(read_cases(path), simulated)


@pytest.mark.parametrize(
    ("encoding", "header", "names"),
    [
        *[
            (encoding, ["일자", "시도명", "신규 확진자(명)"], KOREAN)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp949")
        ],
        ("cp932", ["日付", "都道府県", "陽性者数"], {"Seoul": "東京都", "Daegu": "大阪府"}),
        ("cp1252", ["Datum", "Bundesland", "Fälle"], {"Seoul": "Kärnten", "Jeju": "Île-de-Ré"}),
        ("cp1252", HEADER, {"Seoul": "Côte d\u2019Ivoire"}),
    ],
)
def test_encodings_and_languages(simulated, save, same, encoding, header, names):
    renamed = simulated.rename(columns=names)
    same(read_cases(save([header, *long_rows(renamed)], encoding=encoding)), renamed)


def test_another_code_page_is_asked_for(simulated, save, same):
    renamed = simulated.rename(columns={"Seoul": "Москва", "Daegu": "Тульская область"})
    path = save([HEADER, *long_rows(renamed)], encoding="cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read_cases(path)
    same(read_cases(path, encoding="cp1251"), renamed)


def test_workbook_parquet_and_gzip(simulated, save, same, tmp_path):
    same(read_cases(save([HEADER, *long_rows(simulated, pd.Timestamp.date)], "a.xlsx")), simulated)
    simulated.to_parquet(tmp_path / "wide.parquet")
    same(read_cases(tmp_path / "wide.parquet"), simulated)
    same(read_cases(save(gzip.compress(simulated.to_csv().encode()), "a.csv.gz")), simulated)


@pytest.mark.parametrize(
    "date_format",
    [
        *[
            "%Y/%m/%d",
            "%Y%m%d",
            "%Y. %m. %d.",
            "%Y년 %m월 %d일",
            "%y.%m.%d",
            "%d/%m/%Y",
            "%m/%d/%y",
        ],
        *["%d.%m.%y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%Y-%m-%d (%a)"],
        *["%Y-%m-%dT23:30:00+09:00", "%m/%d/%Y 12:00:00 AM", "%d%b%Y", "%Y/%m/%d 00:00:00+00"],
    ],
)
def test_ways_of_writing_a_date(simulated, save, same, date_format):
    rows = long_rows(simulated, lambda day: day.strftime(date_format))
    same(read_cases(save([HEADER, *rows])), simulated)


def test_mixed_date_cells(simulated, save, same):
    def cell(day):
        serial = (day - pd.Timestamp("1899-12-30")).days
        return [day.date(), f"{day:%Y-%m-%d}", serial, f"{day:%d/%m/%Y}"][day.day % 4]

    same(read_cases(save([HEADER, *long_rows(simulated, cell)], "a.xlsx")), simulated)


def test_days_that_a_spreadsheet_took_for_months(simulated, save, same):
    def cell(day):
        return datetime.date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"

    same(read_cases(save([HEADER, *long_rows(simulated, cell)], "a.xlsx")), simulated)


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    "number",
    [
        lambda n: f"{n:,}",
        lambda n: f"{n:,}".replace(",", "."),
        lambda n: f"{n:,}".replace(",", "\u202f"),
        lambda n: f"{n:,}".replace(",", "'"),
        lambda n: f"{n:,}".replace(",", ".") + ",00",
        lambda n: f"{n},0",
        lambda n: f"{n:.3f}",
        lambda n: f"{n:.6e}",
        lambda n: f" {n}명 " if n else " - ",
    ],
)
def test_ways_of_writing_a_number(simulated, save, same, number, separator):
    rows = long_rows(simulated, number=number)
    same(read_cases(save([HEADER, *rows], delimiter=separator)), simulated)


def shuffled(rows):
    return [rows[at] for at in np.random.default_rng(1).permutation(len(rows))]


DECORATIONS = {
    "title": lambda rows: [["Daily cases by region, 2020"], [], HEADER, *rows],
    "dated details": lambda rows: [["From", "2020-02-20"], ["To", "2020-04-19"], HEADER, *rows],
    "title with a range": lambda rows: [["Period", "2020-02-20", "2020-04-19"], HEADER, *rows],
    "units": lambda rows: [HEADER, ["yyyy-mm-dd", "name", "people"], *rows],
    "group names": lambda rows: [["Where and when", "", "Result"], HEADER, *rows],
    "total first": lambda rows: [HEADER, ["합계", "", 99999], *rows],
    "total last": lambda rows: [HEADER, *rows, ["", "Total", 99999]],
    "unlabelled total": lambda rows: [HEADER, *rows, ["", "", 99999]],
    "subtotal": lambda rows: [HEADER, *rows[:30], ["February total", "", 999], *rows[30:]],
    "footer": lambda rows: [HEADER, *rows, [], ["Source: simulated, 2020"], ["* provisional"]],
    "empty rows": lambda rows: [[], HEADER, [], *rows[:9], ["", "", ""], [" "], *rows[9:], []],
    "header again": lambda rows: [HEADER, *rows[:9], HEADER, *rows[9:]],
    "no header": lambda rows: rows,
    "newest first": lambda rows: [HEADER, *rows[::-1]],
    "any order": lambda rows: [HEADER, *shuffled(rows)],
    "capitals and spaces": lambda rows: [
        [" DATE", "Region ", " COUNT "],
        *([f" {cell} " for cell in row] for row in rows),
    ],
    "columns reversed": lambda rows: [row[::-1] for row in [HEADER, *rows]],
    "margins": lambda rows: [["", *row, ""] for row in [HEADER, *rows]],
    "exported index": lambda rows: [["", *HEADER], *([at, *row] for at, row in enumerate(rows))],
    "merged dates": lambda rows: [HEADER, *([d if r == "Seoul" else "", r, n] for d, r, n in rows)],
    "one odd spelling": lambda rows: [HEADER, [rows[0][0], "서울", rows[0][2]], *rows[1:]],
}


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("decoration", DECORATIONS)
def test_what_surrounds_the_table(simulated, save, same, decoration, name):
    same(read_cases(save(DECORATIONS[decoration](long_rows(simulated)), name)), simulated)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("across", [False, True])
def test_a_column_per_region_or_per_date(simulated, save, same, across, cumulative):
    table = simulated.cumsum() if cumulative else simulated
    table = table.assign(Total=table.sum(axis=1))
    cases = read_cases(save("Simulated cases\n" + (table.T if across else table).to_csv()))
    same(cases, simulated.iloc[1:] if cumulative else simulated)


def test_a_row_per_case(simulated, save, same):
    few = simulated[["Daegu", "Jeju"]].iloc[20:45]
    rows = [[day, name] for day, name, n in long_rows(few) for _ in range(n)]
    people = [[at, day, name, 20 + at % 60, "FM"[at % 2]] for at, (day, name) in enumerate(rows)]
    same(read_cases(save([["date", "province"], *rows])), few)
    same(read_cases(save([["연번", "확진일", "지역", "나이", "성별"], *shuffled(people)])), few)
    same(read_cases(save([["case", "date", "region", "age", "sex"], *people])), few)
    infectors = [[*row, row[0] - 1 if row[0] % 3 == 1 else ""] for row in people]
    same(read_cases(save([["id", "date", "region", "age", "sex", "infected_by"], *infectors])), few)
    dates_only = read_cases(save([["onset"], *([day] for day, _ in rows)]))
    same(dates_only, few.sum(axis=1).to_frame("all"))


@pytest.mark.parametrize(
    ("system", "header", "cells"),
    [
        ("iso", ["week"], lambda week: [f"{week.year}-W{week.week:02}"]),
        ("iso", ["iso_year", "iso_week"], lambda week: [week.year, week.week]),
        ("cdc", ["epiweek"], lambda week: [f"{week.year}{week.week:02}"]),
        ("cdc", ["MMWR week", "MMWR year"], lambda week: [week.week, week.year]),
    ],
)
def test_numbered_weeks_across_a_53rd_week(simulated, save, same, system, header, cells):
    weeks = [Week(2020, 30, system) + step for step in range(len(simulated))]
    rows = [[*cells(week), n] for week, n in zip(weeks, simulated["Seoul"], strict=True)]
    first = {"iso": "2020-07-20", "cdc": "2020-07-19"}[system]
    expected = simulated["Seoul"].set_axis(pd.date_range(first, periods=len(weeks), freq="7D"))
    same(read_cases(save([[*header, "cases"], *rows])), expected.to_frame("all"))


@pytest.mark.parametrize(
    "spelling", ["경북", "경상북도", "gyeongsangbuk-do", " North Gyeongsang Province", "GYEONGBUK"]
)
def test_a_province_by_any_name(simulated, save, same, spelling):
    name = unicodedata.normalize("NFD", "경상북도")
    path = save([HEADER, *long_rows(simulated.rename(columns={"Daegu": name}))])
    same(read_cases(path, region=spelling), simulated["Daegu"].to_frame("경상북도"))


def test_pandas_objects(simulated, same):
    seoul = simulated["Seoul"]
    same(read_cases(simulated), simulated)
    same(read_cases(simulated.stack()), simulated)
    same(read_cases(simulated.stack().rename("n").reset_index()), simulated)
    same(read_cases(seoul.rename(None).rename_axis(None)), seoul.to_frame("all"))
    same(read_cases(seoul.tz_localize("Asia/Seoul")), seoul.to_frame())
    same(read_cases(seoul.astype("Int64").to_period("D")), seoul.to_frame())
    for names in (["north", "south", "isles"], ["Region 1", "Region 2", "patch_3"], [0, 1, 2]):
        expected = simulated.set_axis(list(map(str, names)), axis=1)
        same(read_cases(simulated.set_axis(names, axis=1).rename_axis(None)), expected)


def test_fractions_are_kept_exactly_and_noted(simulated, same):
    for fractions in (simulated / 7, simulated.where(simulated != 3, 1.125)):
        cases = read_cases(fractions)
        same(cases, fractions)
        assert any("not whole numbers" in note for note in cases.notes)


def test_a_pivoted_frame_with_its_dates_in_a_column(simulated, same):
    same(read_cases(simulated.reset_index()), simulated)
