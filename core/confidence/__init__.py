"""Competition, q-values and posterior error probabilities. Higher scores are always better."""
