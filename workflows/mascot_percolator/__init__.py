"""The job of the MascotPercolator drop-in, and the jar that starts it."""
