"""Figures. A plot gathers a bounded amount of data into a `Sketch`, which a painter process draws."""
