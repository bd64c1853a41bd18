"""Turns what a user knows of a quantity into its `Distribution`.

given.py is the way in. It hands a text to families.py, and a table of history to history.py.
"""
