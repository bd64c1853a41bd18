"""Readers for MPS, CPLEX LP, tables and workbooks."""
