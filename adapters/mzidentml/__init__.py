"""mzIdentML."""
