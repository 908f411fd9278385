"""Digestion, decoy sequences, and inferring enzymes and modifications from the hits."""
