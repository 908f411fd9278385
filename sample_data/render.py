"""Render Comet's results for the simulated experiment in the formats of other engines.

The layouts are faithful; the scores are Comet's under other names, so the files say nothing about those engines.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from math import log10
from pathlib import Path
from urllib.parse import quote

from experiment import CARBAMIDOMETHYL, OXIDATION, PROTON, RESIDUES

BOUNDARY = "--gc0p4Jq0M2Yt08jU534c0p"


@dataclass(frozen=True)
class Hit:
    sequence: str
    oxidised: tuple[int, ...]  # positions from 1
    before: str
    after: str
    proteins: list[str]
    mass: float
    xcorr: float
    expect: float
    matched: int
    ions: int

    @property
    def shifts(self) -> list[tuple[int, float]]:
        fixed = [(at, CARBAMIDOMETHYL) for at, letter in enumerate(self.sequence, 1) if letter == "C"]
        return sorted(fixed + [(at, OXIDATION) for at in self.oxidised])

    @property
    def missed(self) -> int:
        return len(re.findall(r"[KR](?!P|$)", self.sequence))


@dataclass(frozen=True)
class Query:
    scan: int
    charge: int
    mass: float
    position: int  # in the peak list, from 0
    time: float
    peaks: str  # as in MGF
    candidates: int
    hits: list[Hit]

    @property
    def title(self) -> str:
        return f"run.{self.scan}.{self.scan}.{self.charge}"

    def mz(self, mass: float | None = None) -> float:
        return (mass or self.mass) / self.charge + PROTON


def _hit(block: str) -> Hit:
    fields, proteins = block.split("\n")[0].split("\t"), re.findall(r"(?m)^L\t(\S+)", block)
    marked = re.sub(r"M\[[\d.]+\]", "m", fields[8][2:-2])
    oxidised = tuple(at for at, letter in enumerate(marked, 1) if letter == "m")
    numbers = float(fields[2]) - PROTON, float(fields[4]), float(fields[5]), int(fields[6]), int(fields[7])
    return Hit(marked.upper(), oxidised, fields[8][0], fields[8][-1], list(dict.fromkeys(proteins)), *numbers)


def read_search(sqt: str, mgf: str) -> list[Query]:
    """From the texts of Comet's sqt file and of the peak list."""
    pattern = r"SCANS=(\d+)\nRTINSECONDS=(.*)\n.*\n.*\n([^E]*)END"
    spectra = {
        int(scan): (position, float(time), peaks)
        for position, (scan, time, peaks) in enumerate(re.findall(pattern, mgf))
    }
    queries = []
    for block in sqt.split("\nS\t")[1:]:
        header, *hits = block.split("\nM\t")
        scan, _, charge, _, _, mass, _, _, candidates = header.split()
        queries.append(
            Query(
                int(scan), int(charge), float(mass) - PROTON, *spectra[int(scan)], int(candidates), [*map(_hit, hits)]
            )
        )
    return queries


def side_by_side(*searches: Sequence[Query]) -> list[list[Query]]:
    """The same spectra in the same order for every search; Comet leaves out those without a hit."""
    hitless = {query.scan: replace(query, hits=[], candidates=0) for search in searches for query in search}
    return [[query for _, query in sorted((hitless | {q.scan: q for q in search}).items())] for search in searches]


def _mascot_pass(queries: Sequence[Query]) -> tuple[str, str]:
    summary, peptides = [], []
    for number, query in enumerate(queries, 1):
        summary.append(f"qmass{number}={query.mass:.6f}\nqexp{number}={query.mz():.6f},{query.charge}+\n")
        summary.append(f"qmatch{number}={query.candidates}\nqplughole{number}=0.000000\n")
        peptides += [] if query.hits else [f"q{number}_p1=-1\n"]
        for rank, hit in enumerate(query.hits, 1):
            codes = "".join("1" if at in hit.oxidised else "0" for at in range(len(hit.sequence) + 2))
            score = max(0.01, 30 - 10 * log10(hit.expect))
            proteins = ",".join(f'"{name.removeprefix("DECOY_")}":0:1:{len(hit.sequence)}:1' for name in hit.proteins)
            peptides.append(
                f"q{number}_p{rank}={hit.missed},{hit.mass:.6f},{query.mass - hit.mass:.6f},{hit.matched},"
                f"{hit.sequence},{hit.ions},{codes},{score:.2f},0002002000000000000,0,0;{proteins}\n"
                f"q{number}_p{rank}_terms={':'.join([f'{hit.before},{hit.after}'] * len(hit.proteins))}\n"
            )
    return "".join(summary), "".join(peptides)


def mascot_dat(targets: Sequence[Query], decoys: Sequence[Query]) -> Iterator[str]:
    """An automatic decoy search, from separate searches that list the same spectra in the same order."""
    order = sorted(range(len(targets)), key=lambda position: targets[position].mass)
    passes = [_mascot_pass([queries[position] for position in order]) for queries in (targets, decoys)]
    masses = "".join(
        f"{letter}={mass + CARBAMIDOMETHYL * (letter == 'C'):.6f}\n" for letter, (mass, *_) in RESIDUES.items()
    )
    sections = {
        "parameters": "COM=Simulated\nTOL=50\nTOLU=ppm\nITOL=0.5\nITOLU=Da\nPFA=2\nMASS=Monoisotopic\nCLE=Trypsin\n"
        "FILE=run.mgf\nSEARCH=MIS\nDECOY=1\nRULES=1,2,8,9,10,13,14,15\n",
        "masses": f"{masses}C_term=17.002740\nN_term=1.007825\ndelta1={OXIDATION},Oxidation (M)\nNeutralLoss1=0.0\n",
        "enzyme": "Title:Trypsin\nCleavage:KR\nRestrict:P\nCterm\n*\n",
        "header": f"queries={len(order)}\nversion=2.3.0\nfastafile=proteome.fasta\n",
        "summary": passes[0][0],
        "decoy_summary": passes[1][0],
        "peptides": passes[0][1],
        "decoy_peptides": passes[1][1],
    }
    for number, position in enumerate(order, 1):
        query = targets[position]
        peaks = query.peaks.strip().replace(" ", ":").split("\n")
        sections[f"query{number}"] = (
            f"title={quote(query.title).replace('.', '%2e')}\nindex={query.position}\nscans={query.scan}\n"
            f"rtinseconds={query.time}\ncharge={query.charge}+\nnum_vals={len(peaks)}\nIons1={','.join(peaks)}\n"
        )
    yield "MIME-Version: 1.0 (Generated by Mascot version 1.0)\n"
    yield f"Content-Type: multipart/mixed; boundary={BOUNDARY[2:]}\n\n"
    line, index = 4, []
    for name, body in sections.items():
        yield f'{BOUNDARY}\nContent-Type: application/x-Mascot; name="{name}"\n\n{body}'
        index.append(f"{name}={line}\n")
        line += 3 + body.count("\n")
    yield f'{BOUNDARY}\nContent-Type: application/x-Mascot; name="index"\n\n{"".join(index)}{BOUNDARY}--\n'


def inspect_txt(queries: Sequence[Query]) -> Iterator[str]:
    """The layout of 2011."""
    yield (
        "#SpectrumFile Scan# Annotation Protein Charge MQScore Length TotalPRMScore MedianPRMScore FractionY FractionB "
        "Intensity NTT InspectFDR F-Score DeltaScore DeltaScoreOther RecordNumber DBFilePos SpecFilePos PrecursorMZ "
        "PrecursorMZError SpecIndex\n"
    ).replace(" ", "\t")
    for query in queries:
        for hit in query.hits:
            text = "".join(letter + "+16" * (at in hit.oxidised) for at, letter in enumerate(hit.sequence, 1))
            delta = hit.xcorr - max((other.xcorr for other in query.hits if other is not hit), default=0)
            share, length = hit.matched / hit.ions, len(hit.sequence)
            scores = hit.xcorr, length, hit.matched, hit.matched / length, share, share, share, 2
            scores += hit.expect / (1 + hit.expect), 0.3 * hit.xcorr + 1.5 * delta, delta, delta
            names = "run.mgf", query.position, f"{hit.before}.{text}.{hit.after}".replace("-", "*")
            protein = sorted(hit.proteins, reverse=True)[0].replace("DECOY_", "XXX.") + " simulated"
            precursor = f"{query.mz():.4f}", f"{query.mz() - query.mz(hit.mass):.4f}"
            fields = (
                *names,
                protein,
                query.charge,
                *(f"{score:.5g}" for score in scores),
                0,
                0,
                0,
                *precursor,
                query.position + 1,
            )
            yield "\t".join(map(str, fields)) + "\t\n"


def tandem_xml(queries: Sequence[Query]) -> Iterator[str]:
    """The best hit of each spectrum."""
    yield '<?xml version="1.0"?>\n<bioml xmlns:GAML="http://www.bioml.com/gaml/" label="models from \'run.mgf\'">\n'
    for query in (query for query in queries if query.hits):
        hit, second = query.hits[0], query.hits[:2][-1]
        yield f'<group id="{query.position + 1}" mh="{query.mass + PROTON:.6f}" z="{query.charge}"'
        yield f' rt="{query.time}" type="model">\n'
        for protein in hit.proteins:
            sites = "".join(
                f'<aa type="{hit.sequence[at - 1]}" at="{at + 10}" modified="{mass}"/>' for at, mass in hit.shifts
            )
            yield (
                f'<protein label="{protein}"><peptide><domain start="11" end="{10 + len(hit.sequence)}" '
                f'expect="{hit.expect}" mh="{hit.mass + PROTON:.4f}" hyperscore="{10 * hit.xcorr:.1f}" '
                f'nextscore="{10 * second.xcorr:.1f}" y_ions="{hit.matched - hit.matched // 2}" '
                f'b_ions="{hit.matched // 2}" '
                f'pre="{hit.before.replace("-", "[")}" post="{hit.after.replace("-", "]")}" '
                f'seq="{hit.sequence}">{sites}</domain></peptide></protein>\n'
            )
        yield f'<group type="support"><note label="Description">{query.title}</note></group>\n</group>\n'
    settings = {
        "spectrum, path": "run.mgf",
        "protein, cleavage site": "[KR]|{P}",
        "residue, modification mass": f"{CARBAMIDOMETHYL}@C",
        "residue, potential modification mass": f"{OXIDATION}@M",
    }
    notes = "".join(f'<note type="input" label="{label}">{value}</note>\n' for label, value in settings.items())
    yield f'<group label="input parameters" type="parameters">\n{notes}</group>\n</bioml>\n'


def _term(accession: str, name: str, value: object = "") -> str:
    return f'<cvParam cvRef="PSI-MS" accession="MS:{accession}" name="{name}" value="{value}"/>'


def mzidentml(queries: Sequence[Query]) -> Iterator[str]:
    """Version 1.1, with the best two hits of each spectrum under Comet's own terms."""
    hits = [hit for query in queries for hit in query.hits[:2]]
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.1" id="simulated" version="1.1.0">\n'
        '<cvList><cv id="PSI-MS" fullName="PSI-MS" uri="https://purl.obolibrary.org/obo/ms.obo"/></cvList>\n'
        '<AnalysisSoftwareList><AnalysisSoftware id="engine" name="Comet"/></AnalysisSoftwareList>\n'
        "<SequenceCollection>\n"
    )
    for protein in sorted({protein for hit in hits for protein in hit.proteins}):
        yield f'<DBSequence id="{protein}" accession="{protein}" searchDatabase_ref="db"/>\n'
    for number, hit in enumerate(hits):
        unknown = _term("1001460", "unknown modification")
        sites = "".join(
            f'<Modification location="{at}" monoisotopicMassDelta="{m}">{unknown}</Modification>'
            for at, m in hit.shifts
        )
        yield f'<Peptide id="p{number}"><PeptideSequence>{hit.sequence}</PeptideSequence>{sites}</Peptide>\n'
    for number, hit in enumerate(hits):
        for protein in hit.proteins:
            yield (
                f'<PeptideEvidence id="e{number}{protein}" peptide_ref="p{number}" dBSequence_ref="{protein}" '
                f'pre="{hit.before}" post="{hit.after}" isDecoy="{str("DECOY_" in protein).lower()}"/>\n'
            )
    yield (
        '</SequenceCollection>\n<AnalysisCollection><SpectrumIdentification id="search" '
        'spectrumIdentificationProtocol_ref="protocol" spectrumIdentificationList_ref="list">'
        '<InputSpectra spectraData_ref="run"/><SearchDatabaseRef searchDatabase_ref="db"/>'
        "</SpectrumIdentification></AnalysisCollection>\n"
        '<AnalysisProtocolCollection><SpectrumIdentificationProtocol id="protocol" analysisSoftware_ref="engine">'
        f"<SearchType>{_term('1001083', 'ms-ms search')}</SearchType>"
        f"<Threshold>{_term('1001494', 'no threshold')}</Threshold>"
        "</SpectrumIdentificationProtocol></AnalysisProtocolCollection>\n<DataCollection><Inputs>"
        '<SearchDatabase id="db" location="proteome.fasta"><DatabaseName><userParam name="simulated"/></DatabaseName>'
        '</SearchDatabase><SpectraData id="run" location="run.mgf"><SpectrumIDFormat>'
        f"{_term('1000774', 'multiple peak list nativeID format')}</SpectrumIDFormat></SpectraData></Inputs>\n"
        '<AnalysisData><SpectrumIdentificationList id="list">\n'
    )
    numbers = count()
    for query in (query for query in queries if query.hits):
        yield f'<SpectrumIdentificationResult id="r{query.scan}" spectrumID="index={query.position}"'
        yield ' spectraData_ref="run">\n'
        for rank, (hit, number) in enumerate(zip(query.hits[:2], numbers, strict=False), 1):
            links = "".join(
                f'<PeptideEvidenceRef peptideEvidence_ref="e{number}{protein}"/>' for protein in hit.proteins
            )
            yield (
                f'<SpectrumIdentificationItem id="i{number}" rank="{rank}" chargeState="{query.charge}" '
                f'peptide_ref="p{number}" experimentalMassToCharge="{query.mz():.6f}" '
                f'calculatedMassToCharge="{query.mz(hit.mass):.6f}" passThreshold="true">{links}'
                f"{_term('1002252', 'Comet:xcorr', hit.xcorr)}{_term('1002257', 'Comet:expectation value', hit.expect)}"
                "</SpectrumIdentificationItem>\n"
            )
        yield f"{_term('1000796', 'spectrum title', query.title)}{_term('1000894', 'retention time', query.time)}\n"
        yield "</SpectrumIdentificationResult>\n"
    yield "</SpectrumIdentificationList></AnalysisData></DataCollection></MzIdentML>\n"


def write(path: Path, pieces: Iterator[str]) -> Path:
    with path.open("w") as file:
        file.writelines(pieces)
    return path
