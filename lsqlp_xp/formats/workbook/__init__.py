"""Workbooks that are set up for Excel's Solver. No macro is run."""
