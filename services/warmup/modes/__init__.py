"""What chains and results make of the modes in a recipe."""
