"""Finds a program's latent normal structure on its graph, for `geometry/sparse_factor.py`."""
