"""The simplex method on both engines, with its check and its retries."""
