"""Exhibits: what is refused, what is stored and written, and where the marks fall."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest

import bayes_kr as kr
from bayes_kr.analysis.exhibits import exhibits_of
from bayes_kr.reporting import formatting, saving
from bayes_kr.reporting.plots import charts, plotting
from bayes_kr.reporting.sections import exhibits

TABLE = pd.DataFrame({"a": [1, 2]})
LINE = pd.DataFrame({"x": [1, 2], "q50": [1, 2]})
PLACE = pd.DataFrame({"label": ["a"], "longitude": 128.6, "latitude": 35.9, "size": 1})


@pytest.fixture
def save(point_fit, tmp_path, monkeypatch):
    """Save exhibits without drawing the page, which the browser tests open."""
    monkeypatch.setattr(saving, "html", lambda result: "")
    return lambda *given, **more: kr.save(point_fit, tmp_path, exhibits=given, **more)


def tables_in(folder):
    return {path.stem for path in folder.glob("*.csv")} - {"summary", "series"}


def test_a_table_comes_back_from_its_run_as_it_went_in(save, tmp_path):
    table = pd.DataFrame(
        {
            "=name": ["=1+1", "대구", None],
            "day": [datetime.date(2020, 2, 18), None, datetime.date(2020, 3, 1)],
            "count": [51_780_579, 0, 3],
            "share": [1 / 3, np.nan, np.inf],
            "mixed": [1.5, "none", True],
            2020: pd.Categorical(["a", "b", "a"]),
        },
        index=pd.Index(["x", "y", "z"], name="row"),
    )
    exhibit = kr.Exhibit("군집", "Clusters", table, outline=np.ones((1, 3, 2)))
    (restored,) = exhibits_of(kr.load(save(exhibit)))
    pd.testing.assert_frame_equal(restored.table, exhibit.table, check_dtype=False)
    assert restored.outline == (((1, 1),) * 3,)
    assert (tmp_path / "군집.csv").read_text(encoding="utf-8").splitlines()[:2] == [
        "row,'=name,day,count,share,mixed,2020",
        "x,'=1+1,2020-02-18,51780579,0.3333333333,1.5,a",
    ]
    assert exhibits.section(restored, 0).tables[0].rows[:2] == [
        ("x", "=1+1", "18 Feb 2020", "51,780,579", "0.333", "1.5", "a"),
        ("y", "대구", formatting.BLANK, "0", formatting.BLANK, "none", "b"),
    ]


def test_a_long_table_is_stored_whole_and_shown_in_part(save):
    long = pd.DataFrame({"value": np.random.default_rng(1).random(20_000)})
    (restored,) = exhibits_of(kr.load(save(kr.Exhibit("long", "Long", long))))
    assert restored.table.equals(long)
    footnote = exhibits.section(restored, 0).footnote
    assert footnote == "Showing 300 of 20000 rows; all are in long.csv."


def test_overwriting_removes_the_earlier_exhibits_and_nothing_else(save, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    save(kr.Exhibit("old", "", TABLE), kr.Exhibit("kept", "", TABLE))
    save(kr.Exhibit("kept", "", LINE), overwrite=True)
    assert tables_in(tmp_path) == {"mine", "kept"}
    assert (tmp_path / "kept.csv").read_text().startswith("x,q50")


def test_saving_a_loaded_run_keeps_its_exhibits(save, tmp_path):
    copy = kr.save(kr.load(save(kr.Exhibit("one", "", TABLE))), tmp_path / "copy")
    assert tables_in(copy) == {"one"}


def test_an_unrelated_file_is_not_replaced_unasked(save, tmp_path):
    (tmp_path / "cases.csv").write_text("mine")
    with pytest.raises(kr.InputError, match=r"already holds cases\.csv"):
        save(kr.Exhibit("cases", "", TABLE))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_edited_record_cannot_remove_a_file_outside_its_folder(save, point_fit, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    (run := tmp_path / "run").mkdir()
    (run / "run.json").write_text(json.dumps({"presentation": {"exhibits": ["../mine"]}}))
    kr.save(point_fit, run, overwrite=True)
    assert (tmp_path / "mine.csv").read_text() == "mine"


def test_two_exhibits_cannot_share_a_file(save):
    with pytest.raises(kr.InputError, match="Two exhibits"):
        save(kr.Exhibit("same", "", TABLE), kr.Exhibit("Same", "", TABLE))


@pytest.mark.parametrize("name", ["../up", "a/b", ".hidden", "", "NUL", "a\n", "Series", "claims"])
def test_a_name_must_be_a_safe_file_name(name):
    with pytest.raises(kr.InputError, match="name"):
        kr.Exhibit(name, "", TABLE)


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        ([1, 2], {}, "DataFrame"),
        (TABLE[:0], {}, "at least one row"),
        (TABLE[["a", "a"]], {}, "two columns named 'a'"),
        (TABLE, {"plot": "pie"}, "unknown plot"),
        (TABLE, {"plot": "lines"}, "lacks x, q50"),
        (LINE.assign(**{"q2.5": 0}), {"plot": "lines"}, "lacks q97.5"),
        (LINE.assign(q50="many"), {"plot": "lines"}, "numbers in the column 'q50'"),
        (LINE.assign(x=["2020-01-01", "soon"]), {"plot": "lines"}, "column 'x'"),
        (PLACE.assign(latitude=128.6), {"plot": "map"}, "latitude from -90 to 90"),
        (PLACE, {"plot": "map", "outline": [(128, 35), (129, 36)]}, "list of rings"),
    ],
)
def test_a_table_that_cannot_be_shown_is_refused(table, settings, cause):
    with pytest.raises(kr.InputError, match=cause):
        kr.Exhibit("name", "", table, **settings)


def test_intervals_sit_at_their_values_on_a_log_axis():
    table = pd.DataFrame(
        {"label": "R0", "line": ["a", "b"], "q2.5": [1, 0], "q50": 10, "q97.5": 1000}
    )
    exhibit = kr.Exhibit("name", "", table.assign(published=100), plot="intervals", log_x=True)
    (forest,) = exhibits.section(exhibit, 0).forests
    at, (first, second) = {text: place for place, text in forest.ticks}, forest.rows["R0"]
    assert (*first.ends, first.middle, first.published) == (
        at["1"],
        at["1,000"],
        at["10"],
        at["100"],
    )
    assert second.ends[0] == 0
    assert first.colour != second.colour


def test_lines_are_drawn_in_order_of_x_and_apart():
    rows = pd.DataFrame({"x": [2, 1, 1, 2], "line": [*"aabb"], "q50": [10, 1, 100, 1000]})
    axes = charts.lines(
        plotting.new_axes(), rows, {"a": "red", "b": "blue"}, log_x=False, log_y=True
    )
    drawn = {line.get_color(): line.get_xydata().tolist() for line in axes.lines}
    assert (drawn["red"], drawn["blue"]) == ([[1, 0], [2, 1]], [[1, 2], [2, 3]])


@pytest.mark.parametrize(
    ("value", "text"),
    [(1.0967121, "1.10"), (0.8322, "0.8322"), (0.1 + 0.2, "0.3"), (2_410_700.0, "2,410,700")],
)
def test_a_typed_figure_keeps_its_digits_and_a_computed_one_is_rounded(value, text):
    assert formatting.as_given(value) == text


@pytest.mark.parametrize(("is_log", "height"), [(False, 10), (True, 1)])
def test_a_reference_is_a_dashed_line_that_the_axis_reaches(is_log, height):
    rows = LINE.assign(line="", reference=10)
    axes = charts.lines(plotting.new_axes(), rows, {"": "red"}, False, is_log)
    (dashed,) = (line for line in axes.lines if line.get_linestyle() == "--")
    assert list(dashed.get_ydata()) == [height, height]
    assert axes.get_ylim()[1] >= height


def test_a_reference_among_intervals_is_placed_on_their_axis():
    table = pd.DataFrame({"label": ["a"], "q2.5": 2, "q50": 3, "q97.5": 4, "reference": 1})
    exhibit = kr.Exhibit("a", "A", table, plot="intervals")
    (forest,) = exhibits.section(exhibit, 0).forests
    (reference,), (low, high) = forest.references, forest.rows["a"][0].ends
    assert (low - reference) / (high - low) == pytest.approx(0.5, abs=0.01)
