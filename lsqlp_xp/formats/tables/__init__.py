"""Reads and writes tables in CSV, TSV and xlsx files.

`cells.Sheet` turns a file into a header and rows of text. `programs` reads a linear program from
such a sheet, and `fits` reads a fit. `writing` saves results.
"""
