"""Distributions, as formulas over graph values. Gradients and conjugacy follow from the formulas."""
