"""Makes, solves and counts batches of a model's copies.

Start with solver.py, which declares the interface, and prepared.py, through which callers use it.
"""
