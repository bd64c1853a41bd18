"""Readers for MPS, CPLEX LP, tables and workbooks, and the code that saves results as files."""
