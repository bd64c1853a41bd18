"""What each parameter does to the results: its shares and its swing."""
