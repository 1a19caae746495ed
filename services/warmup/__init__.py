"""All that comes between a model and its chains: start, climb, weigh, race. See `stages.py`."""
