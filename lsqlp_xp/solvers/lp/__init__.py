"""The simplex method on both engines, with its check and its retries.

minimise.py is the way in, and simplex.py describes the method.
"""
