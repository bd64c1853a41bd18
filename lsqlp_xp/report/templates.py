"""Fills the HTML templates. Every value is escaped, unless it is one of our own plots."""

import functools
from pathlib import Path
from typing import Any

import jinja2

from . import families, wording

WHOLE_UP_TO = 2000  # rows of one table in a page
TOP_ROWS = 300  # of a longer one


def _top(rows: list[Any]) -> list[Any]:
    return rows if len(rows) <= WHOLE_UP_TO else rows[:TOP_ROWS]


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": wording.figure, "share": wording.share, "top": _top}
    environment.globals |= {"wording": wording, "families": families}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
