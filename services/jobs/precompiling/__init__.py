"""Compiling ahead, so that no job waits for the compiler."""
