"""Stan programs, beside stanli's own sampler."""
