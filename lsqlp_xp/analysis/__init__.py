"""Holds the public calls that say how far to trust a model's answer, and their results.

They are `study` (studies.py), `protect` (protection.py), `sweep` (sweeps.py), `sobol_indices`
(sobol.py) and `stability_path` (trade_off.py).
"""
