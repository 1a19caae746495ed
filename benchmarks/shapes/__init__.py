"""Programs of the shapes that are hard for a BUGS sampler: hidden states, recursions, funnels and fields."""
