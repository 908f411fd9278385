"""What readers share: opening files, fields, delimited text, XML, peptide notation, titles and scores."""
