"""Turns a *builder*, a function from the parameters to a model, into the numbers of every copy.

builder.py calls a user's function, and binding.py makes a builder of a workbook or a modelling
tool's model. If the builder is proved or declared (declaration.py) to be a polynomial, fitting.py
finds its coefficients from a few calls. Otherwise tabulation.py calls it for every distinct copy.
"""
