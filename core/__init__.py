"""Tables and arrays in, tables and arrays out. Nothing here knows a file format."""
