"""The jobs. They put steps in order, and hold no formula and no file format."""
