"""Noise and scenarios. Each is a `Source`, and becomes one `Perturbation`."""
