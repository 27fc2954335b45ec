"""The read command and the reading options."""

import csv
import inspect
import io
import subprocess
import sys
from typing import Any

import pytest
import typer
from typer.testing import CliRunner

from bayes_kr.cli.reading import read, with_reading_options
from bayes_kr.data.reading import read_cases

HOSTILE = ["<script>alert(1)</script>", "=1+1", 'a"; import os']


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_counts_are_printed_in_full_and_notes_apart(save):
    result = run(read, save("Day;New cases\n13.03.2020;12.345.678\n15.03.2020;0\n"))
    assert result.stdout == "date,region,count\n2020-03-13,all,12345678\n2020-03-15,all,0\n"
    assert "No value for 1 date (2020-03-14)" in result.stderr


@pytest.mark.parametrize("long", [False, True])
def test_hostile_names_stay_text_and_survive_a_round_trip(simulated, save, same, long):
    named = simulated.set_axis(HOSTILE, axis=1).rename_axis(columns="region")
    path = save((named.stack().rename("=cmd()") if long else named).to_csv())
    same(read_cases(path), named)
    same(read_cases(path, region="=1+1"), named[["=1+1"]])
    printed = run(read, path).stdout
    regions = {row["region"] for row in csv.DictReader(io.StringIO(printed))}
    assert regions == {HOSTILE[0], "'=1+1", HOSTILE[2]}
    same(read_cases(save(printed)), named)


def test_a_command_receives_only_the_options_given():
    received = []

    @with_reading_options
    def command(model: str, reading: dict[str, Any], seed: int = 1):
        received.append((model, seed, reading))

    run(command, "seir")
    run(command, "sir", "--seed=2", "--incident", "--date-column=year", "--date-column=week")
    assert received == [
        ("seir", 1, {}),
        ("sir", 2, {"cumulative": False, "date_column": ["year", "week"]}),
    ]


def test_every_argument_of_read_cases_is_an_option():
    options = set(inspect.signature(read).parameters) - {"file"}
    assert options == set(inspect.signature(read_cases).parameters) - {"source"}


def test_declaring_the_command_imports_nothing_heavy():
    code = "import sys, bayes_kr.cli.reading; print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
