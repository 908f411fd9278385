"""Render Comet's results as other engines' tables, and as idXML. See ``render`` for what that shows."""

from collections.abc import Iterator, Sequence
from math import log10

from experiment import OXIDATION
from render import Hit, Query


def _line(*fields: object) -> str:
    return "\t".join(map(str, fields)) + "\n"


def _best_two(queries: Sequence[Query]) -> Iterator[tuple[Query, int, Hit]]:
    return ((query, rank, hit) for query in queries for rank, hit in enumerate(query.hits[:2], 1))


def _is_decoy(hit: Hit) -> bool:
    return all(name.startswith("DECOY_") for name in hit.proteins)


def _marked(hit: Hit, marks: dict[int, str]) -> str:
    return "".join(letter + marks.get(at, "") for at, letter in enumerate(hit.sequence, 1))


def _listed(hit: Hit, digits: int) -> str:
    return ",".join(f"{at}_{'V' if mass == OXIDATION else 'S'}_{mass:.{digits}f}" for at, mass in hit.shifts)


def sage_tsv(queries: Sequence[Query]) -> Iterator[str]:
    header = "peptide proteins filename scannr rank label expmass calcmass charge hyperscore delta_next rt"
    yield _line(*header.split(), "matched_peaks", "longest_b", "scored_candidates", "poisson", "spectrum_q")
    for query, rank, hit in _best_two(queries):
        peptide = _marked(hit, {at: f"[{mass:+.4f}]" for at, mass in hit.shifts})
        names = peptide, ";".join(hit.proteins).replace("DECOY_", "rev_"), "run.mgf", query.title
        precursor = f"{query.mass:.4f}", f"{hit.mass:.4f}", query.charge
        following = (*query.hits[rank:], hit)[0]
        scores = f"{10 * hit.xcorr:.3f}", f"{10 * (hit.xcorr - following.xcorr):.3f}"
        rest = f"{query.time / 60:.5f}", hit.matched, hit.matched // 3, query.candidates, f"{log10(hit.expect):.3f}", 1
        yield _line(*names, rank, -1 if _is_decoy(hit) else 1, *precursor, *scores, *rest)


def tide_txt(queries: Sequence[Query]) -> Iterator[str]:
    header = "file,scan,charge,spectrum neutral mass,peptide mass,xcorr score,b/y ions matched,b/y ions total,sequence,"
    yield _line(*(header + "modifications,cleavage type,protein id,flanking aa,target/decoy").split(","))
    for query, _, hit in _best_two(queries):
        precursor = "run.mgf", query.scan, query.charge, f"{query.mass:.4f}", f"{hit.mass:.4f}"
        peptide = _marked(hit, dict.fromkeys(hit.oxidised, "[15.99]")), _listed(hit, 2), "trypsin-full-digest"
        proteins = ",".join(f"{name}(11)" for name in hit.proteins).replace("DECOY_", "decoy_")
        side = "decoy" if _is_decoy(hit) else "target"
        yield _line(*precursor, hit.xcorr, hit.matched, hit.ions, *peptide, proteins, hit.before + hit.after, side)


def comet_txt(queries: Sequence[Query]) -> Iterator[str]:
    yield _line("CometVersion 2021.01 rev. 0", "run", "01/01/2026, 12:00:00 PM", "proteome.fasta")
    header = "scan num charge exp_neutral_mass calc_neutral_mass e-value xcorr ions_matched ions_total plain_peptide"
    yield _line(*header.split(), "prev_aa", "next_aa", "protein", "modifications", "retention_time_sec")
    for query, rank, hit in _best_two(queries):
        numbers = f"{query.mass:.6f}", f"{hit.mass:.6f}", f"{hit.expect:.2E}", hit.xcorr, hit.matched, hit.ions
        peptide = hit.sequence, hit.before, hit.after, ",".join(hit.proteins), _listed(hit, 6) or "-"
        yield _line(query.scan, rank, query.charge, *numbers, *peptide, query.time)


def idxml(queries: Sequence[Query]) -> Iterator[str]:
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<IdXML version="1.5">\n<SearchParameters id="SP" db="proteome.fasta" '
        'db_version="" mass_type="monoisotopic" charges="2:4" enzyme="trypsin" missed_cleavages="2" '
        'precursor_peak_tolerance="50" precursor_peak_tolerance_ppm="true" peak_mass_tolerance="0.5"/>\n'
        '<IdentificationRun date="2026-01-01T12:00:00" search_engine="Comet" search_engine_version="2021" '
        'search_parameters_ref="SP">\n<ProteinIdentification score_type="" higher_score_better="true">\n'
    )
    for name in sorted({name for _, _, hit in _best_two(queries) for name in hit.proteins}):
        yield f'<ProteinHit id="{name}" accession="{name}" score="0"/>\n'
    yield '<UserParam type="stringList" name="spectra_data" value="[run.mgf]"/></ProteinIdentification>\n'
    for query in (query for query in queries if query.hits):
        yield (
            f'<PeptideIdentification spectrum_reference="scan={query.scan}" score_type="expect" '
            f'higher_score_better="false" MZ="{query.mz():.6f}" RT="{query.time}">\n'
        )
        for hit in query.hits[:2]:
            names = {at: "(Oxidation)" if mass == OXIDATION else "(Carbamidomethyl)" for at, mass in hit.shifts}
            yield (
                f'<PeptideHit score="{hit.expect}" sequence="{_marked(hit, names)}" charge="{query.charge}" '
                f'aa_before="{hit.before.replace("-", "[")}" aa_after="{hit.after.replace("-", "]")}" '
                f'protein_refs="{" ".join(hit.proteins)}">'
                f'<UserParam type="float" name="MS:1002252" value="{hit.xcorr}"/>'
                f'<UserParam type="string" name="target_decoy" value="{"decoy" if _is_decoy(hit) else "target"}"/>'
                "</PeptideHit>\n"
            )
        yield "</PeptideIdentification>\n"
    yield "</IdentificationRun>\n</IdXML>\n"


def msfragger_tsv(queries: Sequence[Query]) -> Iterator[str]:
    header = "scannum precursor_neutral_mass retention_time charge hit_rank peptide peptide_prev_aa peptide_next_aa"
    yield _line(*header.split(), "protein", "calc_neutral_pep_mass", "modification_info", "hyperscore", "expectscore")
    for query, rank, hit in _best_two(queries):
        sites = ", ".join(f"{at}{hit.sequence[at - 1]}({mass:.6f})" for at, mass in hit.shifts)
        proteins = ";".join(f"{name} simulated; random" for name in hit.proteins).replace("DECOY_", "rev_")
        spectrum = query.scan, f"{query.mass:.5f}", f"{query.time / 60:.5f}", query.charge
        peptide = hit.sequence, hit.before, hit.after, proteins, f"{hit.mass:.5f}", sites
        yield _line(*spectrum, rank, *peptide, f"{10 * hit.xcorr:.3f}", hit.expect)


def msamanda_csv(queries: Sequence[Query]) -> Iterator[str]:
    header = "Scan Number,Title,Sequence,Modifications,Protein Accessions,Amanda Score,Rank,m/z,Charge,RT,Filename"
    yield "#version: 2.0.0\n" + _line(*header.split(","))
    for query, rank, hit in _best_two(queries):
        kinds = {
            at: f"Oxidation|{mass}|variable" if mass == OXIDATION else f"Carbamidomethyl|{mass}|fixed"
            for at, mass in hit.shifts
        }
        sequence = "".join(letter.lower() if at in kinds else letter for at, letter in enumerate(hit.sequence, 1))
        sites = ";".join(f"{hit.sequence[at - 1]}{at}({kind})" for at, kind in kinds.items())
        peptide = (
            sequence,
            sites,
            ";".join(hit.proteins).replace("DECOY_", "REV_"),
            f"{50 - 10 * log10(hit.expect):.2f}",
        )
        yield _line(query.scan, query.title, *peptide, rank, f"{query.mz():.6f}", query.charge, query.time, "run.mgf")


def maxquant_txt(queries: Sequence[Query]) -> Iterator[str]:
    header = "Raw file,Scan number,Modified sequence,Proteins,Charge,Mass,Mass error [ppm],Retention time,Reverse,Score"
    yield _line(*header.split(","))
    for query, _, hit in (each for each in _best_two(queries) if each[1] == 1):
        peptide = f"_{_marked(hit, dict.fromkeys(hit.oxidised, '(Oxidation (M))'))}_"
        proteins = ";".join(hit.proteins).replace("DECOY_", "REV__")
        precursor = (
            query.charge,
            f"{hit.mass:.4f}",
            f"{1e6 * (query.mass / hit.mass - 1):.3f}",
            f"{query.time / 60:.4f}",
        )
        yield _line(
            "run", query.scan, peptide, proteins, *precursor, "+" * _is_decoy(hit), f"{50 - 10 * log10(hit.expect):.2f}"
        )


def metamorpheus_psmtsv(queries: Sequence[Query]) -> Iterator[str]:
    header = "File Name,Scan Number,Scan Retention Time,Precursor Charge,Precursor Mass,Score,Full Sequence,"
    header += "Peptide Monoisotopic Mass,Protein Accession,Previous Amino Acid,Next Amino Acid,Decoy/Contaminant/Target"
    yield _line(*header.split(","))
    for query, _, hit in (each for each in _best_two(queries) if each[1] == 1):
        names = {OXIDATION: "[Common Variable:Oxidation on M]"}
        peptide = _marked(hit, {at: names.get(mass, "[Common Fixed:Carbamidomethyl on C]") for at, mass in hit.shifts})
        spectrum = "run", query.scan, f"{query.time / 60:.5f}", f"{query.charge:.5f}", f"{query.mass:.5f}"
        rest = f"{hit.mass:.5f}", "|".join(hit.proteins), hit.before, hit.after, "D" if _is_decoy(hit) else "T"
        yield _line(*spectrum, f"{10 - log10(hit.expect):.3f}", peptide, *rest)


BY_SUFFIX = {
    "msfragger.tsv": msfragger_tsv,
    "msamanda.csv": msamanda_csv,
    "msms.txt": maxquant_txt,
    "psmtsv": metamorpheus_psmtsv,
    "sage.tsv": sage_tsv,
    "tide.txt": tide_txt,
    "comet.txt": comet_txt,
    "idXML": idxml,
}
