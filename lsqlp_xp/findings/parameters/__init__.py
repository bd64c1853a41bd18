"""Measures what each parameter does to a study's results: its shares of variance, and its swing."""
