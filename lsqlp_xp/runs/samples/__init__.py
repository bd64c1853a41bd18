"""Statistics of one number from each copy, and how sure they are."""
