"""The ``read`` command, and the reading options of every command that takes a case file."""

import functools
import sys
from typing import Any

import typer

import bayes_kr as kr
from bayes_kr.cli.options import CaseFile, grouped, in_panel
from bayes_kr.files import csv_text

_option = functools.partial(in_panel, "Reading the file")

# A command gets these as keyword arguments for ``read_cases``.
with_reading_options = grouped(
    "reading",
    _option("date_column", list[str], "NAME", "Column of dates. Repeat for a year and a week."),
    _option("count_column", str, "NAME", "Column of counts, or the label of their rows."),
    _option("region_column", str, "NAME", "Column of regions."),
    _option("region", list[str], "NAME", "Region to keep. Repeat for several."),
    _option("sheet", str, "NAME", "Sheet of a workbook, by name or by number from 1."),
    _option("cumulative", bool, None, "Running totals, or new counts.", "--cumulative/--incident"),
    _option("start", str, "DATE", "First date to keep, as YYYY-MM-DD."),
    _option("end", str, "DATE", "Last date to keep."),
    _option("date_format", str, "FORMAT", "How dates are written, such as %d/%m/%Y."),
    _option("week_system", str, "NAME", "Numbered weeks: iso (from Monday) or mmwr (Sunday)."),
    _option("encoding", str, "NAME", "Encoding of a text file, such as cp949."),
    _option("negative", str, "HOW", "Negative corrections: refuse, keep, zero or spread."),
    _option("missing", str, "HOW", "Dates with no value: unobserved or zero."),
    _option("duplicates", str, "HOW", "Several rows for one date and region: sum or once."),
)


@with_reading_options
def read(file: CaseFile, reading: dict[str, Any]) -> None:
    """Print the new counts in a case file as date,region,count; notes go to stderr."""
    cases = kr.read_cases(file, **reading)
    for note in cases.notes:
        typer.echo(note, err=True)
    observed = cases.counts.stack().dropna().rename("count").reset_index()
    # Bytes, so that the output is UTF-8 whatever the locale.
    sys.stdout.buffer.write(csv_text(observed, float_format="%.16g").encode())
    sys.stdout.buffer.flush()
