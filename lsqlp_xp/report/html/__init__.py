"""Builds the HTML pages from the Jinja templates in this folder."""
