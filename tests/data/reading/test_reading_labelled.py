"""Tables of populations, commuters and mobility."""

from bayes_kr.data.reading.labelled import read_labelled


def test_empty_columns_around_the_table_are_skipped(save):
    table = read_labelled(save(",region,population,\n,North,9700,\n,South,3400,\n"))
    assert table.to_dict() == {"population": {"North": 9700, "South": 3400}}


def test_a_matrix_has_one_decimal_mark(save):
    rows = ["from\tA\tB\tC", "A\t\t1.205\t310", "B\t350\t\t2.415", "C\t120\t4.031\t"]
    table = read_labelled(save("\n".join(rows)))
    assert table.to_numpy().tolist() == [[0, 1205, 310], [350, 0, 2415], [120, 4031, 0]]
