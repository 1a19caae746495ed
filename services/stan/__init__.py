"""Stan programs, whose density and gradient come from stanli."""
