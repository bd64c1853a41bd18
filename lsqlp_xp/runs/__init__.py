"""Makes, solves and counts a job's copies, here or on a cluster."""
