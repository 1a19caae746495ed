"""Multilevel models, each in BUGS as its users write it and in Stan as an expert would."""
