"""Saves a study as it runs, opens it again, and decides whether it can be resumed."""
