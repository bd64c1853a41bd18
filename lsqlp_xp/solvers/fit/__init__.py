"""Bounded least squares on both engines, with its check and its retries.

fit.py is the way in, and active_set.py describes the method. equalities.py adds equalities.
"""
