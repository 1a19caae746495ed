"""What the rules ask of a density: where it is linear or quadratic, and which nodes are independent."""
