"""Studies: noise, the loop over copies, its statistics, and what they tell."""
