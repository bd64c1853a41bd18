"""Named parameters: their distributions, their values in each copy, and the numbers they move."""
