"""From relations and data to a network: variables, stochastic nodes and the terms of their density."""
