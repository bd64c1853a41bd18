"""The worksheet functions that are worked out here."""
