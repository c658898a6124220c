"""Stata, SPSS, SAS, R's tables and workbooks: read with what they declare, or named."""

import datetime
import gzip
import io
import random
import sys

import pytest
import xlsxwriter

from allocara import limits
from allocara.files import statistical as parent
from tests.support.files import analyze, codes, refusal, rewritten, statistical, text, workbook

ROWS = [["arm", "y"], ["a", 1.5], ["a", 3], ["a", None], ["b", 0.1], ["b", 10]]
EFFECT = pytest.approx(2.8, abs=1e-12)
KINDS = ["dta", "sav", "xport", "sas7bdat"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_format_is_read_and_a_part_of_it_is_not(tmp_path, kind):
    data = statistical(ROWS + ROWS[1:] * 19, kind, tmp_path)
    result = analyze(data)
    assert (result.estimate, result.randomized, result.responded) == (EFFECT, 100, 80)
    assert "cut short" in refusal(data[:-160])


@pytest.mark.parametrize(
    ("kind", "absent", "declared"),
    [
        ("sav", 97, {"missing_ranges": {"y": [{"lo": 90, "hi": 99}]}}),
        ("dta", "a", {"missing_user_values": {"y": ["a"]}}),
    ],
)
def test_value_labels_and_missing_codes_are_honoured(lite, tmp_path, kind, absent, declared):
    values = [1, 2, absent, 2, 2]
    rows = [
        ["participant_id", "arm", "y"],
        *([100_000 + i, i // 3, y] for i, y in enumerate(values)),
    ]
    labels = {"arm": {0: "control", 1: "treatment"}, "y": {1: "Yes", 2: "No"}}
    data = statistical(rows, kind, tmp_path, variable_value_labels=labels, **declared)
    result = analyze(data, control=0)
    assert (result.versus, result.estimate, result.understood.event) == ("control", -0.5, ["Yes"])
    trial = lite.new_trial(outcome={"type": "binary", "name": "y"})
    assert trial.upload("import", data).status_code == 201
    assert [(r["participant_id"], r["arm"], r["value"]) for r in trial.read("export")[:4]] == [
        ("100000", "control", 1), ("100001", "control", 0),
        ("100002", "control", None), ("100003", "treatment", 0),
    ]  # fmt: skip


@pytest.mark.long
def test_code_pages_dates_and_limits_in_statistical_files(tmp_path):
    named = [["arm", "y"], *(["Xyz" if arm == "b" else arm, y] for arm, y in ROWS[1:])]
    for kind, version in (("dta", {"version": 12}), ("xport", {})):
        data = statistical(named, kind, tmp_path, **version).replace(b"Xyz", "łóż".encode("cp1250"))
        assert "encoding_assumed" in codes(analyze(data))
        assert analyze(data, encoding="windows-1250").arm == "łóż"
    dated = [["arm", "y"], *([arm, datetime.date(2020, 1, 2)] for arm in "ab")]
    assert "is a date" in refusal(statistical(dated, "sav", tmp_path))
    tall = ROWS[:1] + ROWS[1:2] * (limits.ROWS + 1)
    wide = [[f"c{i}" for i in range(limits.COLUMNS + 1)], [1.0] * (limits.COLUMNS + 1)]
    for kind in ("sav", "xport"):
        assert "200000 rows" in refusal(statistical(tall, kind, tmp_path))
        assert "2000 columns" in refusal(statistical(wide, kind, tmp_path))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_is_no_server_error(lite, tmp_path, kind):
    rows = [["participant_id", "arm", "value"], *([i, "control", i / 2] for i in range(20))]
    whole, trial, draw = statistical(rows, kind, tmp_path), lite.new_trial(), random.Random(1)
    used = [place for place, byte in enumerate(whole) if byte not in b"\0 " and place > 32]
    statuses = set()
    for _ in range(8):
        data = bytearray(whole)
        for place in draw.sample(used, 12):
            data[place] = draw.choice([0, 127, 255])
        statuses.add(trial.upload("import", bytes(data), dry_run=True).status_code)
    assert statuses - {200} and statuses <= {200, 413, 422}


@pytest.mark.parametrize(
    ("ending", "cause"), [("kill -SEGV $$", "stopped the reader"), ("exec sleep 30", "took over")]
)
def test_a_reader_that_crashes_or_hangs_costs_only_its_file(tmp_path, monkeypatch, ending, cause):
    program = tmp_path / "reader"
    program.write_text(f"#!/bin/sh\nulimit -c 0\necho ready\n{ending}\n")
    program.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(program))
    monkeypatch.setattr(parent, "_SECONDS", 1 if "sleep" in ending else 30)
    assert cause in refusal(b"$FL2" + bytes(200))


def test_the_reader_is_given_no_secret(tmp_path, monkeypatch):
    program, seen = tmp_path / "reader", tmp_path / "seen"
    program.write_text(f"#!/bin/sh\nenv > {seen}\necho ready\nexit 1\n")
    program.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(program))
    for name in ("PGPASSWORD", "ALLOCARA_ADMIN_TOKEN", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "hush")
    refusal(b"$FL2" + bytes(200))
    assert "PATH=" in seen.read_text() and "hush" not in seen.read_text()


def as_r_writes(sep, quote='"', names=True):
    def cell(value):
        return f"{quote}{value}{quote}" if isinstance(value, str) else str(value)

    rows = [[str(i)] * (names and i > 0) + row for i, row in enumerate(ROWS)]
    return text(rows, sep, missing="NA", cell=cell)


@pytest.mark.parametrize("names", [True, False])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("sep", [" ", "\t", ";", ","])
def test_rs_tables_are_read(sep, quote, names):
    result = analyze(as_r_writes(sep, quote, names))
    assert result.estimate == EFFECT and ("row_names" in codes(result)) == names


def test_a_cell_too_many_or_too_few_is_not_taken_for_rs_doing(lite):
    assert analyze(as_r_writes(" ").replace('"b"', r'"5\" b"')).arm == '5" b'
    assert "too few cells" in refusal(as_r_writes(" ", names=False).replace('"a" NA', "NA"))
    trial = lite.new_trial().load([(0, None)])
    for data in ("participant_id\tvalue\n1\tI0\t7\n", '"participant_id","value"\n"1",1,5\n'):
        assert "more cells" in trial.upload("responses", data).json()["detail"]


STRICT = {
    "schemas.openxmlformats.org/spreadsheetml/2006": "purl.oclc.org/ooxml/spreadsheetml",
    "schemas.openxmlformats.org/officeDocument/2006": "purl.oclc.org/ooxml/officeDocument",
}


def test_a_strict_workbook_is_read():
    def strict(xml):
        for old, new in STRICT.items():
            xml = xml.replace(old, new)
        return xml

    assert analyze(rewritten(workbook(ROWS), strict)).estimate == EFFECT


def test_hidden_rows_count_and_are_told_of():
    data = rewritten(workbook(ROWS), lambda xml: xml.replace('<row r="6"', '<row r="6" hidden="1"'))
    result = analyze(data)
    assert result.estimate == EFFECT and "from row 6 on" in result.warnings[0].message
    assert "hidden_rows" not in codes(analyze(data, where="y!=10"))


@pytest.mark.parametrize("other", [950, "950"])
def test_a_point_in_a_workbooks_text_may_group_thousands(other):
    data = workbook([["arm", "y"], ["a", other], ["b", "1.500"]])
    assert "could be 1.5 or 1500" in refusal(data)
    assert analyze(data, decimal="comma").estimate == 550


def test_what_other_programs_write_into_a_workbook():
    def written(**formula):
        with xlsxwriter.Workbook(file := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(ROWS):
                sheet.write_row(number, 0, row)
            sheet.write_rich_string(0, 0, "a", book.add_format({"bold": True}), "rm")
            sheet.write_formula(5, 1, "=5+5", **formula)
        return file.getvalue()

    assert analyze(written(value=10)).estimate == EFFECT
    assert "never calculated" in refusal(written())
    assert "a spreadsheet error" in refusal(written(value="#DIV/0!"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"X\n"), "R's .rds"),
        (b"**COMPRESSED** " * 9, "PROC CPORT"),
        (bytes(99) + b"\xd8\x01" * 9, "not a text, xlsx"),
        ('"arm" x\n"a" "b\n', "no column"),
        (
            rewritten(
                workbook(ROWS), lambda xml: xml.replace("<worksheet", "<!DOCTYPE a><worksheet")
            ),
            "damaged",
        ),
    ],
    ids=range(5),
)
def test_what_is_not_read_is_named(data, cause):
    assert cause in refusal(data)


@pytest.mark.parametrize("write", [text, workbook])
def test_limits_are_exact_and_nothing_is_cut(monkeypatch, write):
    monkeypatch.setattr(limits, "ROWS", 5)
    monkeypatch.setattr(limits, "COLUMNS", 3)
    assert analyze(write([["A title"], [], *ROWS, [None] * 2])).estimate == EFFECT
    assert "more than 5 rows" in refusal(write([*ROWS, ["b", 1]]))
    assert "Row 1 has more than 3 columns" in refusal(write([[*r, 1, 2] for r in ROWS]))
