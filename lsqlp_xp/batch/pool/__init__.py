"""The route of a sparse program with parameters: each copy starts near, or needs no solve."""
