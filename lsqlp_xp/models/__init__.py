"""The problems, their solutions, and the conversion of what callers pass."""
