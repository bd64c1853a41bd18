"""From Solver's dialog and the values of its cells to a linear program."""
