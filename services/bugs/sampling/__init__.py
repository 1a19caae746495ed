"""Samplers for a network, and the rules that assign them."""
