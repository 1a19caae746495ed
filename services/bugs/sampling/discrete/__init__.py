"""Moves of the discrete nodes that stay in the chain."""
