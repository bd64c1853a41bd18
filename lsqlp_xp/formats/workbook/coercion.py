"""Finds the number that a text stands for, as in `"12%"*B2` or the criterion ">=2025-02-01".

Excel reads such a text by the regional settings of the computer, which the file does not record. So
a text has a set of readings, one for each number that some region would take it for. It is a number
only if it has just one reading, and it is mere text if it has none. NaN stands for a reading that
cannot be known here, such as a date without a year.

The reader of tables has other rules (`tables/numbers.py`). It accepts whatever a person would take
for a number, such as "5 kr", whereas a formula must give what Excel gives.
"""

import contextlib
import datetime
import math
import re
from collections.abc import Iterator
from contextvars import ContextVar

# A text of this many characters or more is neither a number nor a date.
LONGEST = 100
_UNKNOWN_READING = frozenset({math.nan})
_NO_READINGS = frozenset[float]()
_COUNTS_FROM_1904 = ContextVar("counts_from_1904", default=False)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: k for k, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3])
} | {"sept": 9}

# This matches 1.5E3 or 12%.
_NUMERAL = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(%?)\s*")
# This matches digits and separators between signs, parentheses, and currency or percent signs.
_AMOUNT = re.compile(
    r"(?P<before>[-+($€£¥₹\s]*)(?P<digits>[0-9.,](?:[0-9.,'’\s]*[0-9.,])?)(?P<after>[)%$€£¥₹\s]*)"
)
# This matches digits in groups of three, such as 1,234.5 or 1.234,5 or 1 234.
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]*))?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_FRACTION = re.compile(r"([0-9]+) ([0-9]+)/([1-9][0-9]*)")
_TIME = re.compile(
    r"(?:^|\s)([0-9]{1,4})(?::([0-5]?[0-9])(?::([0-5]?[0-9](?:\.[0-9]+)?))?|(?= [ap]m))"
    r"(?: ?([ap])m)?$"
)


@contextlib.contextmanager
def date_system(counts_from_1904: bool) -> Iterator[None]:
    """Makes this thread count days from 1904 or from 1900, as the workbook does, for a while."""
    token = _COUNTS_FROM_1904.set(counts_from_1904)
    try:
        yield
    finally:
        _COUNTS_FROM_1904.reset(token)


def serial_of(date: datetime.date) -> float:
    """Returns Excel's number for a day. Raises ValueError if the day is too early to have one."""
    days = (date - datetime.date(1899, 12, 30)).days
    # Excel's calendar has a 29 February 1900, which is day 60.
    serial = days - 1462 if _COUNTS_FROM_1904.get() else days - (days <= 60)
    if serial < 0:
        raise ValueError
    return float(serial)


def day_of(serial: float) -> tuple[int, int, int]:
    """Returns the year, the month and the day that Excel shows for a number."""
    if serial < 0:
        raise ValueError
    days = int(serial) + 1462 * _COUNTS_FROM_1904.get()
    if days <= 60:
        return (1900, 1, days) if days <= 31 else (1900, 2, days - 31)
    date = datetime.date(1899, 12, 30) + datetime.timedelta(days)
    return date.year, date.month, date.day


def parse_numeral(text: str) -> float | None:
    """Returns the value of a number as a formula spells it, or None for any other text."""
    match = _NUMERAL.fullmatch(text) if len(text) < LONGEST else None
    return None if not match else float(match[1]) / (100 if match[2] else 1)


def readings(text: str) -> frozenset[float]:
    """Returns the numbers that Excel may take a text for, in one region or another."""
    if len(text) >= LONGEST or not any(map(str.isdigit, text)):
        return _NO_READINGS
    return amount_readings(text) or date_readings(text)


def unique_reading(candidates: frozenset[float]) -> float | None:
    """Returns the reading if there is just one and it is known, and otherwise None."""
    return next(
        (reading for reading in candidates if len(candidates) == 1 and not math.isnan(reading)),
        None,
    )


def amount_readings(text: str) -> frozenset[float]:
    """Returns the readings of a text as a number, a percentage or a sum of money."""
    text = text.strip()
    if (plain := parse_numeral(text)) is not None and not _MAY_BE_THOUSANDS.fullmatch(text):
        return frozenset({plain})
    if len(text) >= LONGEST:
        return _NO_READINGS
    if fraction := _FRACTION.fullmatch(text):
        return frozenset({int(fraction[1]) + int(fraction[2]) / int(fraction[3])})
    if not (match := _AMOUNT.fullmatch(text)):
        return _NO_READINGS
    marks = "".join((match["before"] + match["after"]).split())
    signs = re.sub(r"[^-+()]", "", marks)
    if signs not in ("", "+", "-", "()") or len(marks) > len(signs) + 1:
        return _NO_READINGS
    divisor = (-1 if signs in ("-", "()") else 1) * (100 if "%" in marks else 1)
    has_decimal_point = "£" in marks or "$" in match["before"]
    return frozenset(value / divisor for value in _unsigned(match["digits"], has_decimal_point))


def _unsigned(digits: str, has_decimal_point: bool) -> set[float]:
    """Returns the readings of digits and separators that have no sign.

    `has_decimal_point` says that the currency implies a decimal point, as in $1,000.
    """
    values = set()
    if (plain := parse_numeral(digits)) is not None:
        values.add(plain)
    grouped = _GROUPED.fullmatch(digits)
    if grouped and not (has_decimal_point and values):
        values.add(float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    with_comma = parse_numeral(digits.replace(",", ".")) if "," in digits else None
    if with_comma is not None and not (has_decimal_point and values):
        values |= {with_comma, math.nan}
    return values


def date_readings(text: str) -> frozenset[float]:
    """Returns the readings of a text as a date, a time or both."""
    text = " ".join(text.casefold().split())
    hours = 0.0
    if time := _TIME.search(text):
        if time[4] and int(time[1]) > 12:
            return _NO_READINGS
        hours = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        hours += int(time[2] or 0) / 60 + float(time[3] or 0) / 3600
        text = text[: time.start()]
    if not text:
        return frozenset({hours / 24}) if time else _NO_READINGS
    return frozenset(day + hours / 24 for day in _days(text))


def _days(text: str) -> frozenset[float]:
    """Returns the readings of a date in lower case, for each order of day, month and year."""
    parts = re.split(r"[-/.,] ?| ", text.removesuffix("."))
    numbers = [part for part in parts if re.fullmatch(r"[0-9]{1,2}|[0-9]{4}", part)]
    words = [part for part in parts if part.isalpha()]
    if len(parts) not in (2, 3) or len(numbers) + len(words) < len(parts) or words[1:]:
        return _NO_READINGS
    if words and words[0] not in _MONTH_NUMBERS:
        # Between a day and a year, it may be the name of a month in another language.
        is_between = parts[1:2] == words and len(numbers) == 2
        return _UNKNOWN_READING if is_between and len(words[0]) >= 3 else _NO_READINGS
    if not words and not re.search(r"[-/.]", text):
        return _NO_READINGS
    if len(parts) == 2 and all(len(part) < 4 for part in numbers):
        return _UNKNOWN_READING if words or 0 < min(map(int, numbers)) <= 12 else _NO_READINGS
    if len(parts) == 2:
        year, month = sorted(parts, key=lambda part: part not in numbers or len(part) < 4)
        orders = [(year, month, "1")]
    elif words:
        orders = [(numbers[1], words[0], numbers[0])]
        orders = [(numbers[0], words[0], numbers[1])] if len(numbers[0]) == 4 else orders
    else:
        first, second, third = parts
        orders = [(third, first, second), (third, second, first), (first, second, third)]
    return frozenset(serial for order in orders for serial in _serials(*order))


def _serials(year: str, month: str, day: str) -> Iterator[float]:
    """Yields the day's number in each century that the year may be of, if there is such a day."""
    years = [int(year)]
    if len(year) < 4:  # The turn of the century is a setting, which lies between 30 and 50.
        years = [start + int(year) for start in (1900, 2000) if 1930 <= start + int(year) < 2050]
    month_number = _MONTH_NUMBERS.get(month) or int(month)
    for full_year in years:
        if full_year >= 1900:
            with contextlib.suppress(ValueError):
                yield serial_of(datetime.date(full_year, month_number, int(day)))
