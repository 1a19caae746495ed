"""What a fitted program says of new data."""
