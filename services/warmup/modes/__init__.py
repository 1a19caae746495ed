"""The search for a posterior's modes, and what chains and results make of it. See docs/modes.md."""
