"""Render Comet's results as the tables of Sage, Tide and Comet, and as idXML. See ``render`` for what that shows."""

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


BY_SUFFIX = {"sage.tsv": sage_tsv, "tide.txt": tide_txt, "comet.txt": comet_txt, "idXML": idxml}
