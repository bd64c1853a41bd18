"""Holds `decide`, which finds the best plan before the data are known, and `compare`."""
