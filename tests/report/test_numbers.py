import math

import pytest

from lsqlp_xp.text.rounding import amount, exact, figure, largest_size


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (80412.3, 3, "80,412"),
        (-1234567.891, 8, "-1,234,567.9"),
        (9.9e14, 3, "990,000,000,000,000"),
        (2.5e-5, 6, "0.000025"),
        (0.99999996, 6, "1"),
        (-0.0, 6, "0"),
        (3.6e-15, 2, "3.6e-15"),
        (2e30, 6, "2e+30"),
        (-math.inf, 6, "-inf"),
        (math.nan, 6, "–"),
        ([1500.0, 0.25], 6, "1,500, 0.25"),
    ],
)
def test_only_extreme_sizes_get_an_exponent(value, digits, text):
    assert figure(value, digits) == text


def test_rounding_error_beside_larger_numbers_is_zero():
    size = largest_size([None, math.inf, -40.0, 3.0])
    assert size == 40
    assert figure(-3.6e-15, beside=size) == exact(-3.6e-15, beside=size) == "0"
    assert amount(-3.6e-15, 1e-17, beside=size) == "0"
    assert amount(0.0, 0.01, beside=size) == "0.00"


def test_a_true_small_value_is_not_zero():
    assert figure(2e-9, beside=40) == "2e-09"
    assert figure(3.6e-15, beside=1e-12) == "3.6e-15"
    assert figure(3.6e-15, beside=math.inf) == "3.6e-15"
    assert amount(2.3456e-5, 1e-9) == "0.000023456"


def test_a_small_number_beside_a_big_m_keeps_its_digits_in_a_sheet(tmp_path):
    import openpyxl

    from lsqlp_xp.formats.tables.writing import VALUES, write_table

    write_table(tmp_path / "x.xlsx", VALUES, [("big M", 1e12), ("dose", 0.004)])
    assert openpyxl.load_workbook(tmp_path / "x.xlsx").active["B3"].number_format == "#,##0.00000"
