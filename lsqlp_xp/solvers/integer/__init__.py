"""Solves linear programs in which some variables must be whole numbers.

launch.py runs the branch-and-cut kernel. search.py completes what that leaves open, with plans that
highs.py finds and check.py checks.
"""
