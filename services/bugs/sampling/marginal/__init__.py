"""Sums discrete nodes out of the density, and draws them back."""
