"""Statistics of a number that each copy gives, such as its objective, and their precision."""
