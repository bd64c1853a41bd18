"""Holds the reports of `decide` and `compare`."""
