"""Reads the numbers of a table as people type them and as spreadsheets export them.

A number may have a currency or percent sign, thousands separators, and a minus or an accountant's
parentheses. Only 1,234 and 1.234 have two values, one for each decimal mark, so they are read only
if another number shows the file's mark. Where commas separate the cells and nothing shows
otherwise, the mark is a point, and a number with a comma needs quotes.
"""

import math
import re

_SPACES = str.maketrans(dict.fromkeys("\xa0\u202f\u2009\u2007", " "))
_FULL_WIDTH = str.maketrans({chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("f"))})
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'", "ʼ": "'"})
# The cent sign is not among these currencies, since 50¢ is not 50 of what the other cells count.
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¤¥฿￥\u20a0-\u20c0]|zł|Kč|kr\.?|Ft|Fr\.|Rs\.?|USD|EUR|GBP|CHF|JPY|CNY|INR"
    r"|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR)"
)
CURRENCY = re.compile(_CURRENCY)
# The unnamed groups take the signs and parentheses that may stand around the digits and currency.
_FORMATTED = re.compile(
    rf"'?([-+(]?) *+(?P<before>{_CURRENCY})? *+([-+(]?) *+"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d))*+)(?P<exponent>[eE][-+]?\d{1,4})?"
    rf" *+([-)]?) *+(?P<after>%|{_CURRENCY})? *+([-)]?)"
)
_SIGN_FACTORS = {"": 1.0, "+": 1.0, "-": -1.0, "()": -1.0}
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *- *|- *{_CURRENCY}")
_SEPARATORS = str.maketrans("", "", " '")
# These match the digits under each decimal mark. The second way of grouping is that of India.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


class StoredNumber(str):
    """The text of a number that a workbook stores as a number, so that it has one value."""


def is_number(cell: str) -> bool:
    """Returns whether the cell is a number under at least one decimal mark."""
    return not math.isnan(as_float(cell)) or bool(values_by_mark(cell))


def as_float(cell: str) -> float:
    """Returns the value of a number as programs write it, and NaN for any other text."""
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def values_by_mark(cell: str) -> dict[str, float]:
    """Returns the cell's value under each decimal mark, "." or ",", that makes it a number."""
    if type(cell) is StoredNumber:
        return dict.fromkeys(".,", float(cell))
    if not cell.isascii():
        cell = cell.translate(_SPACES).translate(_FULL_WIDTH).translate(_SIGNS).replace("∞", "inf")
    if not (formatted := _FORMATTED.fullmatch(cell)):
        value = 0.0 if _ACCOUNTING_ZERO.fullmatch(cell) else as_float(cell)
        return {} if math.isnan(value) else dict.fromkeys(".,", value)
    factor = _SIGN_FACTORS.get("".join(formatted.group(1, 3, 6, 8)))
    if factor is None or (formatted["before"] and formatted["after"]):
        return {}
    # Moving the exponent keeps 8.1% equal to 0.081, which a division would not.
    exponent = int((formatted["exponent"] or "e0")[1:]) - 2 * (formatted["after"] == "%")
    values = {}
    for mark, other in (".,", ",."):
        if _DIGITS[mark].fullmatch(digits := formatted["digits"]):
            if other in digits and formatted["exponent"]:
                continue
            plain = digits.translate(_SEPARATORS).replace(other, "").replace(mark, ".")
            if plain.count(".") <= 1:
                values[mark] = factor * float(f"{plain}e{exponent}") + 0.0
    if formatted["before"] in ("$", "£") and "," in formatted["digits"] and len(values) == 2:
        del values[","]  # Where these signs come first, the comma of $1,200 groups thousands.
    return values
