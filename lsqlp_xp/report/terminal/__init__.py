"""Prints the reports of studies, and of the other analyses, in a terminal."""
