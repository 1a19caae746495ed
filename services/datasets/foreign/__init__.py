"""The binary files of other statistical software, read by the libraries of the extra `formats`."""
