"""Fills the HTML templates. Every value is escaped, unless it is one of our own plots."""

import functools
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from ..text.phrases import counted, describe_relaxation, figure, share
from . import brief, causes, families, wording

WHOLE_UP_TO = 2000  # rows of one table in a page
TOP_ROWS = 300  # of a longer one


def _top(rows: list[Any]) -> list[Any]:
    return rows if len(rows) <= WHOLE_UP_TO else rows[:TOP_ROWS]


def _with_code(text: str) -> Markup:
    """Our own commands stand in backticks."""
    return Markup(re.sub(r"`(lsqlp-xp [a-z]+)`", r"<code>\1</code>", str(escape(text))))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "share": share, "top": _top}
    environment.filters |= {"with_code": _with_code, "counted": counted}
    environment.globals |= {
        "describe_relaxation": describe_relaxation,
        "brief": brief,
        "causes": causes,
        "wording": wording,
        "families": families,
    }
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
