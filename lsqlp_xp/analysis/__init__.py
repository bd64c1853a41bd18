"""The public study calls, and their results."""
