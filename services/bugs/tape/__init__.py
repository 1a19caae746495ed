"""A part of the graph as a list of vector instructions, run by kernels that are compiled once."""
