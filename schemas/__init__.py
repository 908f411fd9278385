"""What the data is: tables, parameters, peptides, vocabularies and errors."""
