"""Shows a small result as HTML in a notebook."""

from pathlib import Path

import jinja2


def digest_as_html(lines: list[str], headers: list[str], rows: list[list[str]]) -> str:
    """Returns some lines of text and a table as HTML, with every value escaped."""
    text = Path(__file__).with_name("digest.html").read_text("utf-8")
    template = jinja2.Template(text, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(lines=lines, headers=headers, rows=rows)
