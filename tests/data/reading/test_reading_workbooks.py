"""What a workbook or a Parquet file holds besides its cells. All counts are simulated."""

import openpyxl
import pytest

from bayes_kr.data.reading import read_cases
from bayes_kr.errors import InputError


def merge(path, ranges):
    workbook = openpyxl.load_workbook(path)
    for cells in ranges:
        workbook.active.merge_cells(cells)
    workbook.save(path)
    return path


@pytest.mark.parametrize("merged", ["date", "region"])
def test_labels_merged_over_unequal_blocks(simulated, save, same, merged):
    simulated = simulated.iloc[10:50]
    table = simulated.stack().rename("cases").reset_index().query("cases > 0")
    table = table.sort_values(merged, kind="stable").reset_index(drop=True)
    letter = "A" if merged == "date" else "B"
    blocks = table.groupby(merged).indices.values()
    path = save([table.columns, *table.to_numpy()], "a.xlsx")
    merge(path, [f"{letter}{rows[0] + 2}:{letter}{rows[-1] + 2}" for rows in blocks])
    same(read_cases(path, missing="zero"), simulated)


def test_a_count_merged_over_a_weekend_is_counted_once(save):
    rows = [[f"2020-03-0{day}", n] for day, n in [(6, 5), (7, 12), (8, None), (9, 4)]]
    path = merge(save([["date", "cases"], *rows], "a.xlsx"), ["B3:B4", "F1:F9", "A20:A22"])
    assert read_cases(path).counts["all"].dropna().tolist() == [5, 12, 4]


def test_hidden_sheets_come_last(simulated, save, same):
    rows = simulated.reset_index().to_numpy()
    sheets = {"Draft": [["day", "n"], *rows[:, :2]], "Final": [["date", *simulated], *rows]}
    path = save(sheets, "a.xlsx")
    workbook = openpyxl.load_workbook(path)
    workbook["Draft"].sheet_state = "hidden"
    workbook.save(path)
    same(read_cases(path), simulated)
    same(read_cases(path, sheet=1), simulated)
    assert list(read_cases(path, sheet="Draft").counts) == ["all"]


def test_a_date_cell_far_out_of_range_is_refused(save):
    path = save([["date", "cases"], [-1e300, 4]], "a.xlsx")
    workbook = openpyxl.load_workbook(path)
    workbook.active["A2"].number_format = "yyyy-mm-dd"
    workbook.save(path)
    with pytest.raises(InputError):
        read_cases(path)


def test_parquet_with_a_damaged_description_is_refused(simulated, save):
    data = simulated.to_parquet(store_schema=True)
    # The description is stored twice: as JSON, and within a schema in base 64.
    damaged = data.replace(b"ARROW:schema", b"ARROW:schemo").replace(b'"columns":', b'"columns";')
    with pytest.raises(InputError, match="cannot be read as a Parquet file"):
        read_cases(save(damaged, "a.parquet"))


def test_formulas_without_saved_results_are_named(save):
    def notes(*counts):
        rows = [[f"2020-03-0{day}", count] for day, count in enumerate(counts, 1)]
        return " ".join(read_cases(save([["date", "cases"], *rows], "a.xlsx")).notes)

    assert "formulas" not in notes(5, None, 9, 2)
    assert "formulas whose results were never saved" in notes(5, "=1+2", 9, 2)
    with pytest.raises(InputError, match="formulas whose results were never saved"):
        notes("=4+1", "=1+2", "=3*3")
