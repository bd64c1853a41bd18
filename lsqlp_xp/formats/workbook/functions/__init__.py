"""Implements Excel's worksheet functions. A module lists its functions by name in `FUNCTIONS`."""
