"""However a program spells the same XML, the table is the same."""

import base64
import random
import re
from xml.sax.saxutils import escape

import numpy as np
import pytest
from lxml import etree
from polars.testing import assert_frame_equal
from support import SAMPLES, text_of

import psmsift
from psmsift.adapters.parsing import xml_blocks, xml_tables
from psmsift.adapters.spectra.reader import read_spectra

RECORDS = "spectrum_query SpectrumIdentificationResult PeptideIdentification group".split()  # noqa: SIM905
STYLES = (
    "prefix", "shuffled", "own lines", "single quotes", "spaced", "end tags", "comments", "cdata", "coded", "one line",
    "crlf", "cr", "utf-16", "bom", "doctype", "empty elements",
)  # fmt: skip


def rewritten(root, styles, rng):
    """Write a tree by hand, since a library would normalise most of these away."""
    prefix = "psi-pi.1:" if "prefix" in styles else ""
    gap = "\n\t" if "own lines" in styles else " "
    blank = " \n" if "spaced" in styles else ""
    quote = "'" if "single quotes" in styles else '"'

    def value(text):
        text = escape(text, {quote: f"&#{ord(quote)};"}).replace("&gt;", ">")
        return text.encode("ascii", "xmlcharrefreplace").decode() if "coded" in styles else text

    def content(text):
        if not text or not text.strip():
            return "" if "one line" in styles else text or ""
        if "coded" in styles and re.fullmatch(r"[\w+/]{60,}=*", text):
            return f"{text[:32]}&#13;\n{text[32:]}"
        return f"<![CDATA[{text}]]>" if "cdata" in styles else escape(text)

    def write(element, declarations=""):
        own = etree.QName(element)
        name = f"{element.prefix}:{own.localname}" if element.prefix else prefix + own.localname
        pairs = [(key, text) for key, text in element.items() if "}" not in key]
        if "shuffled" in styles:
            rng.shuffle(pairs)
        start = name + declarations + "".join(f"{gap}{k}{blank}={blank}{quote}{value(v)}{quote}" for k, v in pairs)
        inner = content(element.text) + "".join(write(child) + content(child.tail) for child in element)
        if "comments" in styles and len(element) and rng.random() < 0.1:
            inner += f"<!-- <{name}> <!DOCTYPE a> <spectrum id='1'> --><?note <{name}> ?>"
        if "empty elements" in styles and element is root:
            inner = f"<{prefix}unknown/>{inner}"
        return f"<{start}{blank}>{inner}</{name}{blank}>" if inner or "end tags" in styles else f"<{start}{blank}/>"

    spaces = {key: uri for each in root.iter() for key, uri in each.nsmap.items()}
    if prefix:
        spaces[prefix[:-1]] = spaces.pop(None, "urn:example")
    text = write(root, "".join(f' xmlns{":" + key if key else ""}="{uri}"' for key, uri in spaces.items()))
    if "doctype" in styles:
        text = f'<!DOCTYPE {etree.QName(root).localname} SYSTEM "absent[1].dtd">\n{text}'
    encoding = "utf-16" if "utf-16" in styles else "utf-8-sig" if "bom" in styles else "utf-8"
    text = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\n{text}'
    return text.replace("\n", "\r\n" if "crlf" in styles else "\r" if "cr" in styles else "\n").encode(encoding)


def shortened_sample(name):
    """The first records of a sample file, with a > and a letter of two bytes in its accessions."""
    text = text_of(SAMPLES / name).replace("SIM0", "S>é0")
    root = etree.fromstring(text[text.index("<", 1) :], etree.XMLParser(remove_comments=True, remove_pis=True))
    for record in RECORDS:
        found = [each for each in root.iter(f"{{*}}{record}") if each.get("type", "model") == "model"]
        for element in found[25:]:
            element.getparent().remove(element)
    used = {text for each in root.iter() for key, values in each.items() if "ref" in key for text in values.split()}
    for kind in ("PeptideEvidence", "Peptide", "DBSequence", "ProteinHit"):
        if kind == "PeptideEvidence":
            used = {each.get("peptideEvidence_ref") for each in root.iter("{*}PeptideEvidenceRef")}
        for element in [each for each in root.iter(f"{{*}}{kind}") if each.get("id") not in used]:
            element.getparent().remove(element)
        used = {text for each in root.iter() for key, values in each.items() if "ref" in key for text in values.split()}
    return root


def peak_list(kind):
    rng = np.random.default_rng(0)
    spectra = []
    for scan in range(1, 40):
        mz, heights = np.sort(rng.uniform(100, 900, 20)), rng.uniform(1, 99, 20)
        if kind == "mzXML":
            peaks = base64.b64encode(np.column_stack([mz, heights]).astype(">f4").tobytes()).decode()
            spectra.append(
                f'<scan num="{scan}" msLevel="2" retentionTime="PT{scan}S" filterLine="a>b">\n<precursorMz note="c>d" '
                f'precursorCharge="2">{400 + scan}</precursorMz>\n<peaks precision="32">{peaks}</peaks></scan>\n'
            )
            continue
        arrays = "".join(
            f'<binaryDataArray><referenceableParamGroupRef ref="doubles"/><cvParam accession="{term}" name="a>b"/>\n'
            f"<binary>{base64.b64encode(values.tobytes()).decode()}</binary></binaryDataArray>\n"
            for term, values in (("MS:1000514", mz), ("MS:1000515", heights))
        )
        spectra.append(
            f'<spectrum id="é> scan={scan}" defaultArrayLength="20"><cvParam accession="MS:1000511" value="2"/>\n'
            f'<scanList><scan><cvParam accession="MS:1000016" value="{scan}" unitAccession="UO:0000031"/></scan>'
            f'</scanList><precursorList><precursor><cvParam accession="MS:1000744" value="{400 + scan}"/>\n'
            f'<cvParam accession="MS:1000041" value="2"/></precursor></precursorList>\n'
            f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
        )
    if kind == "mzXML":
        return etree.fromstring(f'<mzXML xmlns="urn:mzxml"><msRun>{"".join(spectra)}</msRun></mzXML>')
    return etree.fromstring(
        '<mzML xmlns="urn:mzml"><referenceableParamGroupList><referenceableParamGroup id="doubles">'
        '<cvParam accession="MS:1000523"/></referenceableParamGroup></referenceableParamGroupList>'
        f"<run><spectrumList>{''.join(spectra)}</spectrumList></run></mzML>"
    )


def table_of(path, kind):
    if kind not in ("mzML", "mzXML"):
        return psmsift.read(path).psms.drop("line")
    spectra = read_spectra(path)
    return spectra.table.with_columns(mz=spectra.mz.reshape(-1, 20), intensity=spectra.intensity.reshape(-1, 20))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["run.pep.xml.gz", "run.mzid.gz", "run.idXML.gz", "run.t.xml.gz", "mzML", "mzXML"])
def test_every_spelling_gives_the_same_table(write, monkeypatch, kind):
    root = peak_list(kind) if kind.startswith("mz") else shortened_sample(kind)
    expected = table_of(write("run.xml", etree.tostring(root)), kind)
    assert len(expected) >= 25
    rng = random.Random(1)
    monkeypatch.setattr(xml_tables, "_BATCH", 8_000)
    for styles in [*([style] for style in STYLES), *(rng.sample(STYLES, 5) for _ in range(8))]:
        monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", rng.randrange(3_000, 30_000))  # moves the blocks' borders
        try:
            assert_frame_equal(table_of(write("run.xml", rewritten(root, styles, rng)), kind), expected)
        except Exception as error:
            error.add_note(f"rewritten with {styles}")
            raise


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('Length="20"', 'Length="21"'), "declares 21 peaks, but holds 20"),
        (lambda text: re.sub("<binary>.*</binary>", "", text), "declares 20 peaks, but holds none"),
    ],
)
def test_an_array_of_another_length_than_declared_is_refused(write, change, message):
    with pytest.raises(psmsift.PsmsiftError, match=rf"line \d+: .*{message}"):
        table_of(write("run.mzML", change(etree.tostring(peak_list("mzML")).decode())), "mzML")


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [('unitName="minute"', 60), ('unitAccession="UO:0000032"', 3600), ('unitAccession="UO:0000028"', 0.001), ("", 1)],
)
def test_a_time_is_converted_from_its_unit(write, unit, seconds):
    text = etree.tostring(peak_list("mzML")).decode().replace('unitAccession="UO:0000031"', unit)
    assert read_spectra(write("run.mzML", text)).table["retention_time"][0] == seconds


def test_a_comment_does_not_decide_the_format_and_a_second_ion_lends_no_charge(write):
    text = "<!-- from <mzXML> -->" + etree.tostring(peak_list("mzML")).decode()
    text = text.replace("<precursor>", "<precursor><selectedIon>").replace("</precursor>", "</selectedIon></precursor>")
    charge = '<cvParam accession="MS:1000041"'
    table = read_spectra(write("run.mzML", text.replace(charge, f"</selectedIon><selectedIon>{charge}"))).table
    assert table.select("precursor_mz", "charges").row(0) == (401, [])


def test_blanks_around_a_decoy_flag_change_nothing(write):
    text = etree.tostring(shortened_sample("run.mzid.gz")).decode()
    padded = text.replace('isDecoy="true"', 'isDecoy=" true "')
    assert padded != text
    assert_frame_equal(table_of(write("run.mzid", padded), "mzid"), table_of(write("run.mzid", text), "mzid"))
