"""The solvers.

Inside this package a batch is a dict of arrays whose first axis is the batch, or 1 for an array
that all instances share. Results are dicts too, and `batches.py` converts to and from the
caller's shapes.
"""
