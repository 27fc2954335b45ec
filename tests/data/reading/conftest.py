"""Simulated counts, and ways to save them."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def simulated():
    """Sixty days of one wave in three provinces, with zeros and counts over a thousand."""
    days = np.arange(60)
    peaks = {"Seoul": (2500, 25), "Daegu": (400, 32), "Jeju": (6, 40)}
    generator = np.random.default_rng(7)
    means = {name: top * np.exp(-(((days - at) / 11) ** 2)) for name, (top, at) in peaks.items()}
    counts = {name: generator.negative_binomial(30, 30 / (30 + m)) for name, m in means.items()}
    dates = pd.date_range("2020-02-20", periods=len(days), name="date")
    return pd.DataFrame(counts, dates).rename_axis(columns="region")


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or rows to a file, and return its path."""

    def write(content, name="cases.csv", encoding="utf-8", **dialect):
        path = tmp_path / name
        if name.endswith(".xlsx") and not isinstance(content, bytes):
            workbook = openpyxl.Workbook()
            workbook.remove(workbook.active)
            for title, rows in (content if isinstance(content, dict) else {"a": content}).items():
                sheet = workbook.create_sheet(title)
                for row in rows:
                    sheet.append(list(row))
            workbook.save(path)
            return path
        if isinstance(content, list):
            text = io.StringIO()
            csv.writer(text, **dialect).writerows(content)
            content = text.getvalue()
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def same():
    """Assert that cases hold exactly the counts of a frame, in any order of regions."""

    def check(cases, expected):
        pd.testing.assert_frame_equal(
            cases.counts,
            expected.astype(float),
            check_like=True,
            check_exact=True,
            check_names=False,
            check_freq=False,
            check_index_type=False,
            check_column_type=False,
        )

    return check
