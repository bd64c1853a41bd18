"""A study on a GPU: its routes, and whether it should go there."""
