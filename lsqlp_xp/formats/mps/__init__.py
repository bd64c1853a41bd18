"""Reads MPS files, free and fixed. `reader.read_mps` is the way in."""
