import pytest

import pflow
from pflow.io.delimited import Sheet


def numbers(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    sheet = Sheet(tmp_path / "a.csv", r"load_\w+", "loads")
    return [sheet.numbers(cells, sheet.header).tolist() for cells in sheet]


def test_a_point_that_may_mark_thousands_is_refused(tmp_path):
    with pytest.raises(pflow.InputError, match=r"line 3: load_p_mw is '1\.200', where the point may mark"):
        numbers(tmp_path, "load_p_mw;load_q_mvar\n950;30\n1.200;40\n")


@pytest.mark.parametrize(
    "text",
    ["load_p_mw;load_q_mvar\n1.200;4\n0.5;3", "load_p_mw,load_q_mvar\n1.200,4", "load_factor;load_q_mvar\n1.200;4"],
)
def test_a_point_that_plainly_marks_decimals_is_read(text, tmp_path):
    assert numbers(tmp_path, text)[0] == [1.2, 4]
