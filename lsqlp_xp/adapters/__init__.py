"""Reads the models of other modelling tools as linear programs, and writes solutions back.

Each tool has a module with a subclass of `Tool` (see `models/origins.py`). Importing this package
registers those classes, but imports none of the tools themselves.
"""

from . import cobrapy, cvxpy, highspy, linopy, pulp, pyomo

__all__ = ["cobrapy", "cvxpy", "highspy", "linopy", "pulp", "pyomo"]
