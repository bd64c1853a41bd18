"""Fills the Jinja templates in this folder. Every value is escaped, except the plots.

The templates call the functions of the report's modules by name.
"""

import functools
import re
from pathlib import Path
from typing import TypeVar

import jinja2
from markupsafe import Markup, escape

from ...text.phrases import counted, describe_relaxation, share
from ...text.rounding import figure
from .. import brief, causes, decisions, families, wording
from . import actions

WHOLE_UP_TO = 2000  # A table of up to this many rows is shown whole.
TOP_ROWS = 300  # A longer table is cut to this many.
FEW_ROWS = 12  # Before the technical part of a page, a table has at most this many.

Row = TypeVar("Row")


def _top(rows: list[Row]) -> list[Row]:
    return rows if len(rows) <= WHOLE_UP_TO else rows[:TOP_ROWS]


def _with_code(text: str) -> Markup:
    """Escapes a text, and marks as code each `lsqlp-xp` command that stands in backticks."""
    return Markup(re.sub(r"`(lsqlp-xp [a-z]+)`", r"<code>\1</code>", str(escape(text))))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "share": share, "top": _top}
    environment.filters |= {"with_code": _with_code, "counted": counted}
    environment.globals |= {
        "describe_relaxation": describe_relaxation,
        "FEW_ROWS": FEW_ROWS,
        "actions": actions,
        "brief": brief,
        "causes": causes,
        "decisions": decisions,
        "wording": wording,
        "families": families,
    }
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)
