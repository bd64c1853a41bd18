"""One class for each way to solve a kind of model. registry.py lists them and chooses one."""
