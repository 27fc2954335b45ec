"""Writing the file, and what its plots hold."""

import base64
import re

import matplotlib
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.plots import plotting
from bayes_kr.reporting.sections import trajectories


def test_a_saved_run_gives_the_same_page_under_any_plot_settings(two_modes, tmp_path):
    folder = kr.save(two_modes, tmp_path / "run")
    own = {"text.usetex": True, "axes.facecolor": "black", "timezone": "America/Lima"}
    with matplotlib.rc_context(own):
        again = kr.report(kr.load(folder), tmp_path / "new" / "보고서.html")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert again.read_bytes() == (folder / "report.html").read_bytes()


def test_each_observation_is_drawn_once_and_incomplete_ones_are_ringed(regional):
    with plotting.report_style():
        section = next(trajectories.sections(FitView(regional)))
    svg = base64.b64decode(section.panels[0].image.partition(",")[2]).decode()
    marks = re.findall(r"<use [^>]*>", svg)
    # The first region has 35 days, of which one is missing and the last two are incomplete.
    assert sum(plotting.RED in mark for mark in marks) == 2
    assert sum(plotting.INK in mark for mark in marks) == 32


def test_a_path_that_cannot_be_written_is_refused_and_leaves_nothing(point_fit, tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(kr.InputError, match="Cannot write the report"):
        kr.report(point_fit, tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_what_is_not_a_result_is_refused(tmp_path):
    with pytest.raises(kr.InputError, match="not a result"):
        kr.report(xr.DataTree(), tmp_path / "report.html")
