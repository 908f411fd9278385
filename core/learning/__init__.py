"""Learning a better score from targets and decoys."""
