"""Describes what is uncertain in a model, and makes the model's perturbed copies.

A user gives noise, scenarios or named parameters. Each of those is a `Source` (source.py), which
turns into a `Perturbation` (perturbation.py): the rule that gives the numbers of any copy. This
package also holds what a study keeps of each copy (outputs.py), and what it keeps fixed in all of
them (commitment.py).
"""
