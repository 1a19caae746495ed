"""NUTS and slices, and the coordinates that they move in."""
