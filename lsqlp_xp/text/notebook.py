"""Shows a small result as HTML in a notebook."""

from pathlib import Path

import jinja2

from .digest import Digest


def digest_as_html(digest: Digest) -> str:
    """Returns a digest's lines and table as HTML, with every value escaped."""
    text = Path(__file__).with_name("digest.html").read_text("utf-8")
    template = jinja2.Template(text, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(lines=digest.lines, headers=digest.headers, rows=digest.rows)
