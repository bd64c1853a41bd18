"""Readers for MPS, CPLEX LP and tables."""
