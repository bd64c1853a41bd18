"""Turns the settings of Solver's dialog, and the cells they refer to, into a linear program."""
