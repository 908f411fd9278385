"""Peak lists: MGF, MS2, mzML and mzXML."""
