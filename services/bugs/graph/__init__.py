"""A program as a graph of scalar values, built and walked an array at a time."""
