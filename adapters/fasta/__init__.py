"""Protein databases."""
