"""The files that MascotPercolator reads and writes, for the drop-in."""
