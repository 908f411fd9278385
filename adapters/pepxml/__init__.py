"""pepXML."""
