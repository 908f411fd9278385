"""The tables of a finished result: its rankings, joined with what the inputs and the database say of each row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from ...adapters.fasta import headers
from ...adapters.stored.result_folder import COLUMNS
from ...adapters.writing.export import Fasta, with_calculated_mass
from ...adapters.writing.protein_links import descriptions_of, protein_links
from ...core.confidence.ranking import PEPTIDE, Ranking
from ...core.features.precursor import mass_error_ppm
from ...core.proteins.coverage import coverage, marked_sequences
from ...core.proteins.database import base_names
from ...schemas.results import precursor_mz
from .inputs import Input

_IS_ACCEPTED = pl.col("is_accepted")


@dataclass(frozen=True)
class Tables:
    """Makes the rows of ``psms``, ``peptides`` and ``proteins`` with all their columns.

    Attributes:
        levels: The whole rankings. Counts and coverage come from these, whichever rows are then written.
        contaminants: The user's pattern for their accessions.
        all_levels: Whether hits must pass at every level, and name only the accepted groups.
    """

    levels: Mapping[str, Ranking]
    inputs: Sequence[Input]
    fasta: Fasta | None
    fdr: float
    i_equals_l: bool
    contaminants: str | None
    all_levels: bool = False

    def batches(self, level: str, ranking: Ranking) -> Iterator[pl.DataFrame]:
        """Load these rows of a level with its `COLUMNS` and ``is_decoy``, a bounded number at a time."""
        columns = [*COLUMNS[level], "is_decoy"]
        if level == "proteins":
            batches = iter([self.groups[ranking.hits["row"]]])
        else:
            needed = [*columns, "search", "peptide_key", "observed_mass"]
            batches = map(self._completed, ranking.batches(needed))
        return (batch.select(name for name in columns if name in batch) for batch in batches)

    def targets(self, level: str) -> pl.DataFrame:
        """Load all targets of a level."""
        batches = self.batches(level, self.levels[level].where(~pl.col("is_decoy")))
        return pl.concat(batches, how="diagonal").drop("is_decoy")

    def accepted(self) -> dict[str, Ranking]:
        """Keep the targets that pass at their own level or, with ``all_levels``, at every level.

        In the second case a hit also names only the proteins of accepted groups, since other programs list them all.
        """
        levels = {level: ranking.accepted(self.fdr) for level, ranking in self.levels.items()}
        if not self.all_levels:
            return levels
        keys, mapping = levels["peptides"].hits["peptide_key"], levels["psms"].mapping
        if "proteins" in levels:
            links = self.links.filter(_IS_ACCEPTED, pl.col("protein_q_value") <= self.fdr)
            keys = links["peptide_key"]
            mapping = links.group_by(PEPTIDE).agg(mapped=pl.col("accession").unique(maintain_order=True))
        passes = pl.col("peptide_key").is_in(keys.implode())
        return levels | {level: replace(levels[level].where(passes), mapping=mapping) for level in ("psms", "peptides")}

    @cached_property
    def links(self) -> pl.DataFrame:
        """A row for each protein of each peptide that is in a listed group, with the group's ``number``, best first."""
        groups = self.levels["proteins"].collect(["proteins", "is_decoy", "q_value"]).with_row_index("number")
        members = groups.select(
            "number",
            "is_decoy",
            accession="proteins",
            leading_protein=pl.col("proteins").list.first(),
            protein_q_value="q_value",
        )
        peptides = self.levels["peptides"].collect(["peptide_key", *PEPTIDE, "proteins", "q_value"])
        peptides = peptides.select(
            "peptide_key",
            *PEPTIDE,
            accession="proteins",
            is_accepted=(pl.col("q_value") <= self.fdr) & ~pl.col("is_decoy"),
        )
        links = peptides.explode("accession").join(members.explode("accession"), ["accession", "is_decoy"])
        return links.sort("number", "accession", "peptide_key")

    @cached_property
    def groups(self) -> pl.DataFrame:
        """Every protein group, described by its leading protein. ``marked`` is its sequence with the covered parts."""
        groups = self.levels["proteins"].collect().with_row_index("number")
        groups = groups.with_columns(leading_protein=pl.col("proteins").list.first())
        header = pl.lit(self._descriptions(groups["leading_protein"]))
        return groups.join(self._marked(groups), "number", how="left", maintain_order="left").with_columns(
            description=headers.protein_name(header),
            gene=headers.gene(header),
            length=pl.col("marked").str.len_bytes().cast(pl.Int64),
            coverage=coverage(pl.col("marked")),
            is_contaminant=self._are_contaminants(groups),
        )

    def _descriptions(self, accessions: pl.Series) -> pl.Series:
        """Look up each protein's description, in the database or else in any input; null where there is none."""
        found = descriptions_of(accessions, replace(self.inputs[0].search, descriptions=None), self.fasta)
        for entry in self.inputs:
            found = found.fill_null(descriptions_of(accessions, entry.search, None)) if found.has_nulls() else found
        return found

    def psms_by_run(self, levels: Mapping[str, Ranking]) -> pl.DataFrame:
        """Count the accepted PSMs of each target group in each run. A shared peptide counts for all its groups."""
        runs = sorted({entry.renamed_runs.get(run, run) for entry in self.inputs for run in entry.runs})
        links = self.links.select("peptide_key", "number").unique()
        batches = levels["psms"].accepted(self.fdr).batches(["peptide_key", "run"])
        counts = pl.concat(batch.join(links, "peptide_key").group_by("number", "run").len() for batch in batches)
        by_run = counts.group_by("number").agg(
            pl.col("len").filter(pl.col("run") == run).sum().alias(f"psms:{run}") for run in runs
        )
        groups = self.groups[levels["proteins"].where(~pl.col("is_decoy")).hits["row"]]
        table = groups.select("number", "leading_protein", "gene", "description", "q_value")
        table = table.join(by_run, "number", how="left", maintain_order="left").drop("number")
        return table.with_columns(pl.selectors.starts_with("psms:").fill_null(0))

    def _marked(self, groups: pl.DataFrame) -> pl.DataFrame:
        if self.fasta is None:
            return pl.DataFrame(schema={"number": pl.UInt32, "marked": pl.String})
        peptides = self.links.filter(_IS_ACCEPTED).group_by("number").agg(peptides=pl.col("sequence").unique())
        known = groups.join(self.fasta.proteins, left_on="leading_protein", right_on="accession")
        known = known.select("number", "sequence").join(peptides, "number", how="left")
        return known.select("number", marked=marked_sequences(known["sequence"], known["peptides"], self.i_equals_l))

    def _are_contaminants(self, groups: pl.DataFrame) -> pl.Expr:
        """Tell which groups are led by a contaminant. If the search marks none, that is unknown."""
        leaders = groups.select("number", pl.col("proteins").list.head("leading")).explode("proteins")
        names = base_names(leaders["proteins"], [entry.search.decoy_pattern for entry in self.inputs])
        marked = leaders["number"].filter(headers.are_contaminants(names, self.contaminants))
        is_known = len(marked) or self.contaminants
        if not is_known and self.fasta:
            is_known = headers.are_contaminants(self.fasta.proteins["accession"], None).any()
        return pl.col("number").is_in(marked.implode()) if is_known else pl.lit(None, pl.Boolean)

    @cached_property
    def _by_peptide(self) -> pl.DataFrame:
        """Each peptide's numbers of PSMs, and its protein groups."""
        passes = pl.col("q_value") <= self.fdr
        counts = self.levels["psms"].hits.group_by("peptide_key").agg(psms=pl.len(), accepted_psms=passes.sum())
        counts = counts.cast({"psms": pl.Int64, "accepted_psms": pl.Int64})
        if "proteins" not in self.levels:
            return counts.with_columns(protein_group=pl.lit(None, pl.String), protein_q_value=pl.lit(None, pl.Float64))
        links = self.links.filter(pl.struct("peptide_key", "number").is_first_distinct())
        if self.all_levels:
            links = links.filter(pl.col("protein_q_value") <= self.fdr)
        groups = links.group_by("peptide_key").agg(pl.col("protein_q_value").min(), protein_group="leading_protein")
        return counts.join(groups.with_columns(pl.col("protein_group").list.join(";")), "peptide_key", how="left")

    def _completed(self, hits: pl.DataFrame) -> pl.DataFrame:
        hits = with_calculated_mass(hits).join(self._by_peptide, "peptide_key", how="left", maintain_order="left")
        hits = hits.with_columns(precursor_mz=precursor_mz(), mass_error_ppm=mass_error_ppm().round(2))
        return hits.with_columns(self._places(hits))

    def _places(self, hits: pl.DataFrame) -> pl.DataFrame:
        """Find each hit's ``position`` in its first protein, and the residues ``before`` and ``after`` it."""
        hits = hits.select("search", "sequence", "before", "after", pl.col("proteins").list.head(1)).with_row_index()
        places = [hits.clear().select("index", "before", "after", start=pl.lit(None, pl.Int32))]
        for (number,), own in hits.partition_by("search", as_dict=True).items():
            links = protein_links(own, self.inputs[number].search, self.fasta)
            places.append(links.select(own["index"], "before", "after", "start"))
        return pl.concat(places).sort("index").select("before", "after", position=pl.col("start").cast(pl.Int64))
