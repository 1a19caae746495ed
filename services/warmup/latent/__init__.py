"""The fit of a sparse factor, and the sweep on it."""
