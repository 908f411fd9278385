"""Blocks must say what lxml says of the whole file, however the XML is spelled and wherever it is cut."""

import random
import re
from xml.sax.saxutils import quoteattr

import polars as pl
import pytest
from lxml import etree
from polars.testing import assert_frame_equal
from support import SAMPLES, text_of

import psmsift
from psmsift.adapters.parsing import xml_blocks, xml_tables
from psmsift.adapters.parsing.notation import modified_peptide, modified_peptides

PIECES = [*"ab =>/'\"&<\t\né", ' b="', " b=", "&amp;", "-->"]


def random_document(rng):
    def attribute(name):
        text = "".join(rng.choices(PIECES, k=rng.randrange(6)))
        written = rng.choice([quoteattr(text), '"' + "".join(f"&#x{ord(letter):x};" for letter in text) + '"'])
        return rng.choice([" ", "\n", "\t "]) + name + rng.choice(["=", "=", " = "]) + written

    def element(_):
        name = rng.choice(["hit", "hit", "p:hit", "hits"])
        attributes = "".join(map(attribute, rng.sample(["a", "b", "ab"], rng.randrange(4))))
        aside = rng.choice(["", "\n", '<!-- <hit b="no"/>\n -->', '<?pi <hit b="no"/> ?>', '<![CDATA[<hit b="no"/>]]>'])
        return aside + rng.choice([f"<{name}{attributes}/>", f"<{name}{attributes}></{name} >"])

    return f'<?xml version="1.0"?>\n<root xmlns:p="x:">{"".join(map(element, range(30)))}</root>'


def hits_of(path, **columns):
    def read(batch):
        return [batch.table("hit", number="hit")], {"number": batch.count("hit")}

    return xml_tables.read_tables(path, ["hit"], {"hit": columns}, read, {})[0]


@pytest.mark.parametrize("seed", range(15))
def test_attributes_are_those_that_lxml_reads(write, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", rng.randrange(60, 900))
    monkeypatch.setattr(xml_tables, "_BATCH", 100)
    path = write("a.xml", random_document(rng))
    found = hits_of(path, line=xml_tables.LINE, a="@a", b="@b")
    whole = enumerate(etree.parse(path).iter("{*}hit"), 1)
    assert found.rows() == [(each.sourceline, each.get("a") or None, each.get("b") or None, at) for at, each in whole]


def test_records_in_a_long_comment_are_not_read_and_a_late_fault_names_its_line(write, monkeypatch):
    monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", 64)
    hits = '<hit a="yes"/>\n' * 50
    text = f"<root>{hits}<!-- {hits.replace('yes', 'no')} --><list>{hits}</list>{hits}</root>"
    assert hits_of(write("a.xml", text), a="@a")["a"].to_list() == ["yes"] * 150
    with pytest.raises(psmsift.PsmsiftError, match="line 151: is not well-formed"):
        hits_of(write("a.xml", text.replace("</list>", "</other>")), a="@a")


@pytest.mark.parametrize("value", ["&#xFDD0;", "&#xFDD0;A", "a&#xFDD1;b"])
def test_a_value_cannot_pose_as_another_row_or_column(write, value):
    with pytest.raises(psmsift.PsmsiftError, match="a character that Unicode reserves"):
        hits_of(write("a.xml", f'<root><hit a="{value}"/></root>'), a="@a")


@pytest.mark.parametrize("name", ["run.pep.xml.gz", "run.mzid.gz"])
def test_blocks_and_spelling_change_no_hit(write, monkeypatch, name):
    text = text_of(SAMPLES / name)
    usual = psmsift.read(write("a/run.xml", text)).psms
    opening = "<search_hit " if "pep" in name else "<SpectrumIdentificationItem "
    assert usual["line"].to_list() == [at for at, line in enumerate(text.splitlines(), 1) if opening in line]
    monkeypatch.setattr(xml_blocks, "_BLOCK_SIZE", 700_001)
    monkeypatch.setattr(xml_tables, "_BATCH", 1)
    respelled = re.sub(r"<(/?)(?=\w)", r"<\1p:", text).replace("xmlns=", "xmlns:p=").replace(' value="', ' value = "')
    assert_frame_equal(psmsift.read(write("b/run.xml", respelled)).psms, usual)


@pytest.mark.parametrize(
    ("written", "referred"), [("&amp;", "&amp;"), (">", "&gt;"), ("= ", "&#61; "), ("'", "&apos;")]
)
def test_ids_match_however_they_are_escaped(write, written, referred):
    text = text_of(SAMPLES / "run.mzid.gz").replace("</AnalysisSoftware>", "<![CDATA[R&D <b>]]></AnalysisSoftware>")
    usual = psmsift.read(write("a/other.mzid", text))
    text = text.replace(' id="', f' id="x{written}').replace('_ref="', f'_ref="x{referred}')
    found = psmsift.read(
        write("b/other.mzid", re.sub("<SpectraData ", '<SpectraData id="b" location="b"/>\\g<0>', text))
    )
    assert_frame_equal(found.psms, usual.psms)
    assert found.spectra_files == usual.spectra_files != {}


def test_a_column_of_peptides_is_written_as_each_alone_is():
    rng = random.Random(1)
    sequences = ["".join(rng.choices("ACKMQS", k=rng.randrange(1, 6))) for _ in range(300)]
    kinds = [(42.010565, ""), (15.994915, ""), (-17.026549, ""), (229.162932, "TMT6plex"), (None, "UNIMOD:21")]
    shifts = [
        [(rng.randrange(len(each) + 2), *rng.choice(kinds)) for _ in range(rng.randrange(4))] for each in sequences
    ]
    rows = [(row, *shift) for row, own in enumerate(shifts) for shift in own]
    table = pl.DataFrame(rows, ["row", "position", "mass", "name"], orient="row")
    assert modified_peptides(pl.Series(sequences), table).to_list() == list(map(modified_peptide, sequences, shifts))
