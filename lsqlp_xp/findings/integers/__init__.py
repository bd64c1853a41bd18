"""Says what a study of an integer program shows about its decisions, which are its integers."""
