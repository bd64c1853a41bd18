"""Other tools' models as linear programs. Importing this registers the tools, and loads none."""

from . import cobrapy, cvxpy, highspy, linopy, pulp, pyomo

__all__ = ["cobrapy", "cvxpy", "highspy", "linopy", "pulp", "pyomo"]
