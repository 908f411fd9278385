"""MS-GF+, which has no format of its own: it writes mzIdentML."""
