"""Least squares under linear inequalities, equalities and bounds.

solve.py is the entry point. factors.py factors the fit's matrix, working_set.py takes the steps of
the dual active-set method, refinement.py removes their rounding error, and check.py judges answers.
least_norm.py applies the method to the shortest point of a polyhedron.
"""
