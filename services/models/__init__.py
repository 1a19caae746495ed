"""The model interface, and one file for each built-in model."""
