"""Makes, solves and counts batches of a model's copies."""
