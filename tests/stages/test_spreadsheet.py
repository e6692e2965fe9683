import pytest

from thinwire.stages.spreadsheet import safe_cell


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\uff1d1"])
def test_a_formula_becomes_text(text):
    assert safe_cell(text) == f"'{text}"


def test_a_formula_after_another_separator_becomes_text():
    assert safe_cell("a;=1\t=2") == "a;'=1\t'=2"


@pytest.mark.parametrize("value", [-0.5, -3, None, "-1e-3", "seven", "a-b=c", "上海", ""])
def test_all_else_is_unchanged(value):
    assert safe_cell(value) == value
