"""Simulated counts under the headers and in the layouts of well-known publishers."""

import pandas as pd
import pytest

from bayes_kr.data.reading import read_cases
from bayes_kr.errors import InputError

# The header; a row, with n new and c cumulative cases; and whether the first row is a level.
LAYOUTS = {
    "OWID": (
        "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,total_deaths,"
        "new_deaths,new_cases_per_million,weekly_icu_admissions,new_tests,positive_rate,population",
        "{code},Asia,{r},{d:%F},{c}.0,{n}.0,{rate},1,0,{rate},,{tests},0.1,5000000",
        False,
    ),
    "WHO": (
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths",
        "{d:%F},{code},{r},WPRO,{n},{c},0",
        False,
    ),
    "NYT states": ("date,state,fips,cases,deaths", "{d:%F},{r},0{i},{c},0", True),
    "NYT rolling": (
        "date,geoid,state,cases,cases_avg,cases_avg_per_100k,deaths",
        "{d:%F},USA-{i},{r},{n},{rate},{rate},0",
        False,
    ),
    "CDC": (
        "submission_date,state,tot_cases,conf_cases,prob_cases,new_case,pnew_case,new_death,created_at",
        "{d:%m/%d/%Y},{r},{c},{c},0,{n},0,0,{later:%m/%d/%Y} 02:30:00 PM",
        False,
    ),
    "COVID Tracking": (
        "date,state,positive,negative,totalTestResults,hospitalizedCurrently,positiveIncrease",
        "{d:%Y%m%d},{r},{c},{tests},{tests},3,{n}",
        False,
    ),
    "UKHSA": (
        "areaCode,areaName,areaType,date,newCasesBySpecimenDate,cumCasesBySpecimenDate",
        "E0{i},{r},region,{d:%F},{n},{c}",
        False,
    ),
    "UKHSA dashboard": (
        "theme,geography_type,geography,metric,sex,age,year,month,epiweek,date,metric_value",
        "infectious_disease,Region,{r},COVID-19_cases_casesByDay,all,all,2020,{d.month},9,{d:%F},{n}",
        False,
    ),
    "Canada": (
        "pruid,prname,prnameFR,date,numconf,numprob,numdeaths,numtotal,numtoday,ratetotal",
        "{i},{r},{r},{d:%d-%m-%Y},{c},0,0,{c},{n},{rate}",
        False,
    ),
    "Italy's regions": (
        "data,stato,codice_regione,denominazione_regione,lat,long,totale_positivi,nuovi_positivi",
        "{d:%F}T17:00:00,ITA,{i},{r},42.35,13.39,{tests},{n}",
        False,
    ),
    "Brazil": (
        "regiao;estado;coduf;data;semanaEpi;populacaoTCU2019;casosAcumulado;casosNovos;obitosNovos",
        "Sul;{r};{i};{d:%F};9;900000;{c};{n};0",
        False,
    ),
    "Korea's open data": (
        "등록일시,사망자수,확진자수,시도명,전일대비증감수,격리해제수,10만명당발생률,기준일자",
        "{later:%F} 10:00:00,0,{c},{r},{n},2,{rate},{d:%Y년 %m월 %d일} 00시",
        True,
    ),
    "Korea's API": (
        "stdDay,gubun,defCnt,incDec,deathCnt,localOccCnt,overFlowCnt,qurRate",
        "{d:%F},{r},{c},{n},0,{n},0,{rate}",
        False,
    ),
    "DS4C": ("date,time,province,confirmed,released,deceased", "{d:%F},16,{r},{c},0,0", True),
    "hubverse": (
        "date,location,location_name,value,weekly_rate",
        "{d:%F},0{i},{r},{n},{rate}",
        False,
    ),
    "measures in rows": (
        "country,indicator,date,value",
        "{r},cases,{d:%F},{n}\n{r},deaths,{d:%F},1",
        False,
    ),
    "ages and their total": (
        "date,region,age_group,cases",
        "{d:%F},{r},0-49,{half}\n{d:%F},{r},50+,{rest}\n{d:%F},{r},All ages,{n}",
        False,
    ),
    "ages and an unlabelled total": (
        "jour;dep;cl_age90;P;T",
        "{d:%F};{r};09;{half};9\n{d:%F};{r};19;{rest};9\n{d:%F};{r};0;{n};18",
        False,
    ),
    "origins": (
        "date,region,source,n",
        "{d:%F},{r},local,{half}\n{d:%F},{r},imported,{rest}",
        False,
    ),
    "rolling sums": (
        "date,location,weekly_cases,biweekly_cases,total_cases,new_cases",
        "{d:%F},{r},{tests},{tests},{c},{n}",
        False,
    ),
    "one place under two codes": (
        "date,area_name,area_code,cases",
        "{d:%F},{r},A{i},{n}\n{d:%F},{r},B{i},{n}",
        False,
    ),
    "a total beside its parts": (
        "Date,Area,Cases - Latinx,Cases - Total,Cases - Other,Deaths - Total",
        "{d:%m/%d/%Y},{r},{half},{n},{rest},0",
        False,
    ),
    "sexes": ("date,region,sex,cases", "{d:%F},{r},F,{half}\n{d:%F},{r},M,{rest}", False),
    "year, month, day": ("year,month,day,area,n", "{d.year},{d.month},{d.day},{r},{n}", False),
    "unknown words": ("päivä,alue,tapaukset", "{d:%d.%m.%Y},{r},{n}", False),
}
NEEDED = {
    "Korea's API": {"count_column": "incDec"},
    "ages and an unlabelled total": {"count_column": "P"},
}


def text_in_layout(counts, header, row):
    totals = counts.cumsum()
    lines = [
        row.format(
            d=day,
            later=day + pd.Timedelta(days=1),
            r=name,
            i=list(counts).index(name) + 1,
            code=name[:3].upper(),
            n=n,
            c=totals.at[day, name],
            half=n // 2,
            rest=n - n // 2,
            rate=round(n / 7, 2),
            tests=10 * n + 50,
        )
        for (day, name), n in counts.stack().items()
    ]
    return "\n".join([header, *lines])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_long_layouts(simulated, save, same, layout):
    header, row, starts_with_a_level = LAYOUTS[layout]
    counts = simulated.set_axis(["Northland", "New Falls", "Isles"], axis=1)
    expected = counts.iloc[1:] if starts_with_a_level else counts
    path = save(text_in_layout(counts, header, row))
    same(read_cases(path, **NEEDED.get(layout, {})), expected)
    same(read_cases(path, region="isles", **NEEDED.get(layout, {})), expected[["Isles"]])


@pytest.fixture
def counties(simulated):
    """Running totals in three counties, two of them namesakes."""
    places = [("Lake", "Ohio"), ("Lake", "Iowa"), ("Polk", "Iowa")]
    return simulated.cumsum().set_axis(pd.MultiIndex.from_tuples(places), axis=1)


@pytest.mark.parametrize("across", [False, True])
def test_counties_within_states(simulated, counties, save, same, across):
    if across:
        days = [f"{day.month}/{day.day}/20" for day in counties.index]
        rows = [["UID", "FIPS", "Admin2", "Province_State", "Country_Region", "Lat", *days]]
        rows += [[84 + at, at, *p, "US", 40.5, *counties[p]] for at, p in enumerate(counties)]
    else:
        rows = [["date", "county", "state", "fips", "cases"]]
        rows += [
            [f"{day:%F}", *place, at, total]
            for at, place in enumerate(counties)
            for day, total in counties[place].items()
        ]
    path, new = save(rows), simulated.iloc[1:]
    same(read_cases(path), pd.DataFrame({"Ohio": new.Seoul, "Iowa": new.Daegu + new.Jeju}))
    same(read_cases(path, region="Polk"), new.Jeju.to_frame("Polk, Iowa"))
    same(read_cases(path, region="Lake, Ohio"), new.Seoul.to_frame("Lake, Ohio"))
    with pytest.raises(InputError, match="'Lake, Ohio', 'Lake, Iowa'"):
        read_cases(path, region="Lake")


def test_a_county_that_skips_a_report_keeps_its_level(counties, save):
    rows = [[f"{d:%F}", *place, n] for place in counties for d, n in counties[place].items()]
    del rows[90]
    iowa = read_cases(save([["date", "county", "state", "cases"], *rows]), region="Iowa").counts
    assert (iowa >= 0).all(axis=None)


def test_measures_under_each_date(simulated, save, same):
    days = [f"{day:%Y.%m.%d}" for day in simulated.index]
    rows = [
        ["시도별", *(day for day in days for _ in range(2))],
        ["시도별", *["확진자 (명)", "사망자 (명)"] * len(days)],
        ["전국", *(cell for n in simulated.sum(axis=1) for cell in (n, 3))],
        *([name, *(cell for n in simulated[name] for cell in (n, 1))] for name in simulated),
    ]
    path = save(rows, encoding="cp949")
    same(read_cases(path), simulated)
    assert (read_cases(path, count_column="사망자").counts == 1).all(axis=None)


def test_measures_under_each_province(simulated, save, same):
    rows = [
        ["date", *(cell for name in simulated for cell in (name, ""))],
        ["", *["cases", "deaths"] * 3],
        *(
            [day.date(), *(cell for n in row for cell in (n, 1))]
            for day, row in simulated.iterrows()
        ),
    ]
    same(read_cases(save(rows, "a.xlsx")), simulated)


def test_continents_and_the_world_are_left_out(simulated, save, same):
    countries = simulated.set_axis(["South Korea", "Namibia", "Fiji"], axis=1)
    table = countries.assign(World=9 * simulated.Seoul, Asia=4 * simulated.Seoul)
    path = save(table.to_csv())
    same(read_cases(path), countries)
    same(read_cases(path, region=["Asia", "Korea, South"]), table[["Asia", "South Korea"]])


def test_korea_among_its_provinces_is_their_total(simulated, same):
    same(read_cases(simulated.assign(Korea=3 * simulated.Seoul)), simulated)


def test_columns_of_running_totals_and_of_new_counts_are_not_all_regions(simulated, save, same):
    new = simulated.Seoul
    path = save(pd.DataFrame({"종로구 전체": new.cumsum(), "종로구 추가": new}).to_csv())
    with pytest.raises(InputError, match=r"'종로구 전체' rises like a running total"):
        read_cases(path)
    same(read_cases(path, region="종로구 추가"), new.to_frame("종로구 추가"))


def test_codes_of_places_are_not_taken_for_words(simulated, same):
    codes = ["ID", "NO", "SE", "NY", "NA"]
    table = pd.DataFrame({code: simulated.Jeju + 10 + at for at, code in enumerate(codes)})
    same(read_cases(table), table)


def test_sheets(simulated, save, same):
    def rows(table):
        return [["date", *table], *([day.date(), *row] for day, row in table.iterrows())]

    nation = simulated.sum(axis=1).to_frame("cases")
    sheets = {"About": [["Simulated"]], "Nation": rows(nation), "Provinces": rows(simulated)}
    path = save(sheets, "a.xlsx")
    same(read_cases(path), nation.set_axis(["all"], axis=1))
    same(read_cases(path, region="대구"), simulated[["Daegu"]])
    same(read_cases(path, sheet="3"), simulated)
    with pytest.raises(InputError, match="'Nation', 'Provinces'"):
        read_cases(path, sheet="Ages")
    with pytest.raises(InputError, match=r"same columns.*--sheet"):
        read_cases(save({"Deaths": rows(simulated // 50), "Cases": rows(simulated)}, "b.xlsx"))
