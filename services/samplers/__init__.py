"""Transitions, each written once over the target interface."""
