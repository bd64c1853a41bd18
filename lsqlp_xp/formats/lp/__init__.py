"""CPLEX LP files, as solvers write them and as people type them."""
