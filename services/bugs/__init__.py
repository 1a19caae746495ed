"""The BUGS language: program text -> graph -> tapes -> assigned samplers."""
