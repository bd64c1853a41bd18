"""Measures how plans that are fixed beforehand fare in the same copies."""
