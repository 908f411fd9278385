"""One folder per file format; the modules beside them are what the formats share."""
