"""Sphinx's settings: `sphinx-build docs site`."""

import contextlib
import io
import re
from typing import Any

import lsqlp_xp
from lsqlp_xp import cli

project = "lsqlp-xp"
release = lsqlp_xp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"
autodoc_default_options = {"members": True, "exclude-members": "kind"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give shapes, which say more
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # since several share a line
napoleon_use_param = False
napoleon_use_rtype = False
add_module_names = False

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False


def _help_of(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return shown.getvalue()


def _prepare(_: Any, page: str, source: list[str]) -> None:
    """A block's title becomes its caption, and the page of commands gets the help of each."""
    titled = re.compile(r'^```\w+ title="(.+)"$', re.MULTILINE)
    source[0] = titled.sub(r"```{code-block} text\n:caption: \1\n", source[0])
    if page == "commands":
        for command in cli.app.registered_commands:
            source[0] += f"\n## {command.name}\n\n```text\n{_help_of(command.name)}```\n"


def _link_pages(*event: Any) -> None:
    """A docstring names a page by its file."""
    lines = event[-1]
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`\1`", line) for line in lines]


def _hide_private_arguments(*event: Any) -> tuple[str | None, str | None]:
    signature, returned = event[-2:]
    return signature and re.sub(r", _\w+=[^,)]*", "", signature), returned


def setup(app: Any) -> None:
    app.connect("source-read", _prepare)
    app.connect("autodoc-process-docstring", _link_pages)
    app.connect("autodoc-process-signature", _hide_private_arguments)
