"""The third stage: which summits are modes, and how much of the posterior each holds."""
