"""What a protein's header says: its name, its gene, and whether it is a contaminant."""

import re

import polars as pl

# The marks of MaxQuant, FragPipe, OpenMS, Proteome Discoverer, the Hao lab's library, the Yates lab and cRAP.
_CONTAMINANT = r"(?i)^(con_|contam(inant)?[_|]|cont_|crap[_|-]|(sp|tr)\|(con_|cont_|crap))|^sp\|[A-Z0-9]+_[A-Z]+\|$"
_GENES = (
    r"\bGN=(\S+)",  # UniProt
    r"\bgene_symbol:(\S+)",  # Ensembl
    r"\[gene=([^\]]+)\]",  # NCBI, translated coding sequences
    r"^(\S+) \[organism=",  # NCBI Datasets
    r"^(\S+) SGDID:",  # the Saccharomyces Genome Database
)
_NAMES = (
    r"^(.*?) OS=",
    r"\bdescription:(.*?)(?: \[Source:|$)",
    r"\[protein=(.*?)\](?: \[|$)",
)


def gene(description: pl.Expr) -> pl.Expr:
    """Find the gene's symbol in a UniProt, Ensembl, NCBI or SGD description; null if it names none."""
    return pl.coalesce(description.str.extract(pattern) for pattern in _GENES)


def protein_name(description: pl.Expr) -> pl.Expr:
    """Cut a description down to the protein's name. One of an unknown style stays whole."""
    return pl.coalesce(*(description.str.extract(pattern) for pattern in _NAMES), description)


def are_contaminants(accessions: pl.Series, pattern: str | None) -> pl.Series:
    """Tell which accessions have one of the usual marks of a contaminant, or match the user's pattern."""
    marked = accessions.str.contains(_CONTAMINANT)
    if pattern is None:
        return marked
    return marked | pl.Series([bool(re.search(pattern, name)) for name in accessions], dtype=pl.Boolean)
