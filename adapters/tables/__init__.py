"""psmsift's own tables, as TSV and Parquet."""
