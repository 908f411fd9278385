"""Percolator's own conventions, for the command that stands in for it: its input, tables, weights and XML."""
