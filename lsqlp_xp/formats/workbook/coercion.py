"""The number that a text stands for, as in "12%"*B2 or in the criterion ">=2025-02-01".

Excel reads such a text by the regional settings of the computer, which the file does not record.
So a text has a set of *readings*. It is a number only if it has just one, and it is mere text if it
has none. NaN stands for a reading that cannot be known here, such as a date without a year.
"""

import calendar
import contextlib
import datetime
import math
import re
from collections.abc import Iterator
from contextvars import ContextVar

LONGEST = 100  # characters of a number or a date
UNKNOWN = frozenset({math.nan})
_NONE = frozenset[float]()
_COUNTS_FROM_1904 = ContextVar("counts_from_1904", default=False)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: k for k, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3])
} | {"sept": 9}

_NUMERAL = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(%?)\s*")
_AMOUNT = re.compile(
    r"(?P<before>[-+($€£¥₹\s]*)(?P<digits>[0-9.,](?:[0-9.,'’\s]*[0-9.,])?)(?P<after>[)%$€£¥₹\s]*)"
)
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]*))?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_FRACTION = re.compile(r"([0-9]+) ([0-9]+)/([1-9][0-9]*)")
_TIME = re.compile(
    r"(?:^|\s)([0-9]{1,4})(?::([0-5]?[0-9])(?::([0-5]?[0-9](?:\.[0-9]+)?))?|(?= [ap]m))"
    r"(?: ?([ap])m)?$"
)


@contextlib.contextmanager
def date_system(counts_from_1904: bool) -> Iterator[None]:
    """Within it, this thread numbers the days as a workbook with that option does."""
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


def numeral(text: str) -> float | None:
    """Reads a number as a formula spells it."""
    found = _NUMERAL.fullmatch(text) if len(text) < LONGEST else None
    return None if not found else float(found[1]) / (100 if found[2] else 1)


def readings(text: str) -> frozenset[float]:
    """Returns the numbers that Excel may take a text for, in one region or another."""
    if len(text) >= LONGEST or not any(map(str.isdigit, text)):
        return _NONE
    return amounts(text) or moments(text)


def only(found: frozenset[float]) -> float | None:
    """Returns the reading if there is just one, and if it is known."""
    return next((own for own in found if len(found) == 1 and not math.isnan(own)), None)


def amounts(text: str) -> frozenset[float]:
    """Returns the readings of a text as a number, a percentage or a sum of money."""
    text = text.strip()
    if (plain := numeral(text)) is not None and not _MAY_BE_THOUSANDS.fullmatch(text):
        return frozenset({plain})
    if len(text) >= LONGEST:
        return _NONE
    if fraction := _FRACTION.fullmatch(text):
        return frozenset({int(fraction[1]) + int(fraction[2]) / int(fraction[3])})
    if not (found := _AMOUNT.fullmatch(text)):
        return _NONE
    marks = "".join((found["before"] + found["after"]).split())
    signs = re.sub(r"[^-+()]", "", marks)
    if signs not in ("", "+", "-", "()") or len(marks) > len(signs) + 1:
        return _NONE
    divisor = (-1 if signs in ("-", "()") else 1) * (100 if "%" in marks else 1)
    has_decimal_point = "£" in marks or "$" in found["before"]
    return frozenset(own / divisor for own in _unsigned(found["digits"], has_decimal_point))


def _unsigned(digits: str, has_decimal_point: bool) -> set[float]:
    found = set()
    if (plain := numeral(digits)) is not None:
        found.add(plain)
    grouped = _GROUPED.fullmatch(digits)
    if grouped and not (has_decimal_point and found):
        found.add(float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    with_comma = numeral(digits.replace(",", ".")) if "," in digits else None
    if with_comma is not None and not (has_decimal_point and found):
        found |= {with_comma, math.nan}
    return found


def moments(text: str) -> frozenset[float]:
    """Returns the readings of a text as a date, a time or both."""
    text = " ".join(text.casefold().split())
    hours = 0.0
    if time := _TIME.search(text):
        if time[4] and int(time[1]) > 12:
            return _NONE
        hours = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        hours += int(time[2] or 0) / 60 + float(time[3] or 0) / 3600
        text = text[: time.start()]
    if not text:
        return frozenset({hours / 24}) if time else _NONE
    return frozenset(day + hours / 24 for day in _days(text))


def _days(text: str) -> frozenset[float]:
    parts = re.split(r"[-/.,] ?| ", text.removesuffix("."))
    numbers = [own for own in parts if re.fullmatch(r"[0-9]{1,2}|[0-9]{4}", own)]
    words = [own for own in parts if own.isalpha()]
    if len(parts) not in (2, 3) or len(numbers) + len(words) < len(parts) or words[1:]:
        return _NONE
    if words and words[0] not in _MONTH_NUMBERS:
        # Between a day and a year, it may be the name of a month in another language.
        is_between = parts[1:2] == words and len(numbers) == 2
        return UNKNOWN if is_between and len(words[0]) >= 3 else _NONE
    if not words and not re.search(r"[-/.]", text):
        return _NONE
    if len(parts) == 2 and all(len(own) < 4 for own in numbers):
        return UNKNOWN if words or 0 < min(map(int, numbers)) <= 12 else _NONE
    if len(parts) == 2:
        year, month = sorted(parts, key=lambda own: own not in numbers or len(own) < 4)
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
        years = [own + int(year) for own in (1900, 2000) if 1930 <= own + int(year) < 2050]
    number = _MONTH_NUMBERS.get(month) or int(month)
    for own in years:
        if (
            own >= 1900
            and 1 <= number <= 12
            and 1 <= int(day) <= calendar.monthrange(own, number)[1]
        ):
            with contextlib.suppress(ValueError):
                yield serial_of(datetime.date(own, number, int(day)))
