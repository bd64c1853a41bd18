"""Turns a function from the parameters to a model into the numbers of every copy."""
