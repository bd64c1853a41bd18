"""Handles named parameters: their distributions, their values, and the numbers that they move.

spec.py is the way in. It turns a user's `Parameter` objects into a design (sampling.py), which
gives their values in each copy, and a `PolynomialMap` (polynomial_map.py), which gives the model's
numbers at those values. Together these make the source of a study (source.py).
"""
