"""Moves for counts that cannot be summed out whole, so that they do not stick on a ridge."""
