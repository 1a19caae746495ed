"""Exact draws of continuous nodes, and of nodes with no data below them."""
