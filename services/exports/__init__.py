"""Draws in the formats of other tools, each as a stream of bytes made in bounded memory."""
