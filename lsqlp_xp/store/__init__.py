"""How a run is saved."""
