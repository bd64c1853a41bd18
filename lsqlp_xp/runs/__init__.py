"""Runs a study: asks a solver for its copies chunk by chunk, here or on a cluster, and keeps the
results until it has enough."""
