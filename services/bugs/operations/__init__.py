"""The primitive operations of a graph, each with its compiled loop and its derivatives."""
