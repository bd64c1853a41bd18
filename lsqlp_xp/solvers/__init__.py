"""The solvers.

Inside this package the first axis of every array is the batch, or 1 for an array that all
instances share. base/batches.py converts to and from the caller's shapes.
"""
