"""Changes of coordinates under which a posterior is nearly a standard normal."""
