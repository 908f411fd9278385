"""From peptides to protein groups with error rates."""
