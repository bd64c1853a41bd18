"""The exchange method for minimax fits, and the parts that it shares with their paths."""
