"""The job of standing in for Percolator: its input and outputs around the shared scoring."""
