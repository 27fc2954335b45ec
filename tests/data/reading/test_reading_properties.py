"""Seeded properties of the reader, on simulated counts."""

import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_kr.data.reading import read_cases
from bayes_kr.errors import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


@st.composite
def tables(draw, least=0):
    names = draw(
        st.lists(
            st.sampled_from(["Seoul", "대구", "NA", "a, b"]), min_size=1, max_size=2, unique=True
        )
    )
    first = draw(st.dates(datetime.date(1995, 1, 1), datetime.date(2035, 1, 1)))
    dates = pd.date_range(
        first, periods=draw(st.integers(2, 40)), freq=draw(st.sampled_from(["D", "7D"]))
    )
    numbers = st.lists(st.integers(least, 3_000_000), min_size=len(dates), max_size=len(dates))
    return pd.DataFrame({name: draw(numbers) for name in names}, dates)


@seeded
@given(
    tables(),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"]),
    st.sampled_from(["{}", "{:,}", "{:.1f}"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-16", "cp949"]),
    st.randoms(use_true_random=False),
)
def test_a_table_is_read_exactly_or_its_date_order_is_asked_for(
    save, same, table, date_format, number, separator, encoding, random
):
    rows = [[d.strftime(date_format), r, number.format(n)] for (d, r), n in table.stack().items()]
    random.shuffle(rows)
    path = save([["date", "region", "n"], *rows], encoding=encoding, delimiter=separator)
    ambiguous = "/" in date_format and table.index.day.max() <= 12
    if ambiguous:
        with pytest.raises(InputError, match="--date-format"):
            read_cases(path, cumulative=False)
    same(read_cases(path, cumulative=False, date_format=date_format if ambiguous else None), table)


@seeded
@given(tables(least=-1000))
def test_differencing_undoes_a_running_total(table):
    counts = read_cases(table.cumsum().rename_axis(columns="region"), cumulative=True).counts
    np.testing.assert_array_equal(counts, table.iloc[1:])


@seeded
@given(st.lists(st.integers(-20, 60), min_size=1, max_size=30))
def test_spreading_keeps_the_total_in_whole_counts_that_never_rise(later):
    given_counts = pd.Series([600, *later], pd.date_range("2020-03-01", periods=len(later) + 1))
    spread = read_cases(given_counts, cumulative=False, negative="spread").counts["all"]
    assert spread.sum() == given_counts.sum()
    assert (spread % 1 == 0).all()
    assert spread.between(0, given_counts.clip(lower=0)).all()


@seeded
@given(
    st.integers(0, 10**6),
    st.integers(20, 150),
    st.floats(3, 5000),
    st.floats(0.3, 1.5),
    st.booleans(),
)
def test_an_epidemic_is_never_taken_for_its_running_total_or_the_reverse(
    seed, n_days, height, peak, cumulative
):
    mean = height * np.exp(-(((np.arange(n_days) / n_days - peak) / 0.5) ** 2)) + 1
    new = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean))
    written = pd.Series(new.cumsum() if cumulative else new, pd.date_range("2020", periods=n_days))
    try:
        counts = read_cases(written).counts["all"]
    except InputError:
        assert peak > 0.8 or n_days < 40, "a whole wave leaves no doubt"
    else:
        np.testing.assert_array_equal(counts, new[1:] if cumulative else new)


CELLS = [
    *[
        "",
        "date",
        "cases",
        "region",
        "week",
        "year",
        "age",
        "id",
        "Total",
        "Seoul",
        "부산",
        "deaths",
    ],
    *["2020-03-01", "2020-03-02", "2020-03-09", "3/4/20", "2020-W10", "2020", "43900", "0", "7"],
    *["-3", "1,234", "1.5", "-", "NA", "1e999", "²", '"', "\n"],
]


@settings(seeded, max_examples=300)
@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.sampled_from(CELLS), min_size=width, max_size=width), max_size=6
        )
    )
)
def test_any_table_is_read_or_refused_but_never_crashes(save, rows):
    with contextlib.suppress(InputError):
        assert read_cases(save(rows)).counts.notna().any(axis=None)


@settings(seeded, max_examples=100)
@given(st.binary(max_size=60), st.integers(0, 60))
def test_damaged_bytes_never_crash(save, junk, at):
    good = b"date,region,count\n2020-03-01,Seoul,5\n2020-03-02,Seoul,3\n"
    with contextlib.suppress(InputError):
        assert read_cases(save(good[:at] + junk + good[at:])).counts.notna().any(axis=None)
