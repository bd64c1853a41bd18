"""Implements the worksheet functions of dates. Excel holds a date as a serial number of days."""

import calendar
import datetime

from ..coercion import date_readings, day_of, serial_of, unique_reading
from ..values import CellValue, ExcelError, ambiguous_text, to_text
from .declaration import Function, of_numbers


def _date(year: float, month: float, day: float) -> float:
    """Implements DATE, which carries a month or a day that is too large into the next unit."""
    if year < 0:
        raise ValueError
    years, months = divmod(int(month) - 1, 12)
    first = datetime.date(int(year) + 1900 * (year < 1900) + years, months + 1, 1)
    serial = serial_of(first) + int(day) - 1
    # This call raises an error for a day outside Excel's calendar.
    day_of(serial)
    return serial


def _months_later(start: float, count: float, day: int | None = None) -> float:
    """Returns the date `count` months later, on `day` or else on the same day of the month.

    A day that the month does not have becomes its last day.
    """
    year, month, start_day = day_of(start)
    year, month = divmod(12 * year + month - 1 + int(count), 12)
    last = calendar.monthrange(year, month + 1)[1]
    return serial_of(datetime.date(year, month + 1, 1)) + min(day or start_day, last) - 1


def _weekday(serial: float, numbering: float = 1.0) -> float:
    # This maps each of Excel's ways of numbering to its first day of the week, with Monday as 0.
    first_days = {1: 6, 2: 0, 3: 0} | {11 + k: k for k in range(7)}
    if serial < 0 or int(numbering) not in first_days:
        raise ValueError
    since_monday = int(serial) - serial_of(datetime.date(2001, 1, 1))
    return (since_monday - first_days[int(numbering)]) % 7 + (int(numbering) != 3)


def _date_value(given: CellValue) -> float:
    candidates = date_readings(to_text(given))
    if not candidates:
        raise ExcelError("#VALUE!", f"the text {to_text(given)[:40]!r} is no date")
    if (moment := unique_reading(candidates)) is None:
        raise ambiguous_text(to_text(given))
    return float(int(moment))


FUNCTIONS = {
    "DATE": of_numbers(_date, "vvv"),
    "DATEVALUE": Function(_date_value, "v"),
    "YEAR": of_numbers(lambda serial: day_of(serial)[0]),
    "MONTH": of_numbers(lambda serial: day_of(serial)[1]),
    "DAY": of_numbers(lambda serial: day_of(serial)[2]),
    "WEEKDAY": of_numbers(_weekday, "v", "v"),
    "EDATE": of_numbers(_months_later, "vv"),
    "EOMONTH": of_numbers(lambda start, count: _months_later(start, count, 31), "vv"),
}
