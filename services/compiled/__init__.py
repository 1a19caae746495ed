"""The bridge to machine code: frames of plain data, routines over them, and their cache."""
