"""Bounded least squares on both engines, with its check and its retries."""
