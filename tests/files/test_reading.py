"""A file as people really save it gives the clean file's result, through the API and `analyze`."""

import datetime
import io
import zipfile

import openpyxl
import pytest

import allocara
from allocara import limits
from allocara.errors import AllocaraError
from allocara.files.numbers import NumberReader
from tests.support import files
from tests.support.files import workbook

HEADER = ["participant_id", "dose", "arm", "value"]
ROWS = [
    ["Zoë-1", 1, "contrôle", 1.5], ["P2", 1, "contrôle", -2.25], ["P3", 1, "actif", 1300.5],
    ["P4", 1, "actif", 4], ["P5", 2, "contrôle", 0.125], ["P6", 2, "contrôle", 6],
    ["P7", 2, "actif", None], ["007", 2, "actif", 7.75], ["P9", 2, "actif", 9],
]  # fmt: skip
SPEC = {"arms": ["contrôle", "actif"], "factors": {"dose": [1, 2]}}
ROLES = {"arm": "arm", "control": "contrôle", "outcome": "value", "strata": ["dose"]}


def text(rows=(HEADER, *ROWS), *form, **more):
    return files.text(rows, *form, **more)


def comma(cell):
    return str(cell).replace(".", ",")


FORMS = {
    **{
        name: text().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "tabs": text(sep="\t"),
    "semicolons and decimal commas": text(sep=";", cell=comma),
    "quoted decimal commas": text(cell=lambda c: f'"{comma(c)}"'),
    "thousands": text(sep=";", cell=comma).replace("1300,5", "1.300,5"),
    "sep line": "sep=;\r\n" + text(sep=";"),
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "no last line end": text().rstrip(),
    "title": '"Trial 7" export, 1 May\n\n' + text(),
    "empty rows": "\n,,,\n" + text(end="\n,,,\n\n"),
    "trailing columns": text(end=",,\n"),
    "spaces": text(cell=lambda c: f" {c} "),
    "header case": text([["Participant ID", "DOSE", "Arm ", "VALUE"], *ROWS]),
    "column order": text([row[::-1] for row in (HEADER, *ROWS)]),
    "extra columns": text(
        [["", *HEADER, "target"], *([i, *row, '"a,\nb"'] for i, row in enumerate(ROWS))]
    ),
    **{f"missing as {code}": text(missing=code) for code in ("NA", ".", "n/a")},
    "levels as 1.0": text(
        [HEADER, *([r[0], float(r[1]) if i else r[1], *r[2:]] for i, r in enumerate(ROWS))]
    ),
    "xlsx": workbook([HEADER, *ROWS]),
    "xlsx with a title and notes": workbook(
        [["Read me"]], [["Trial 7"], [], [None, *HEADER], *([None, *r] for r in ROWS)]
    ),
    "xlsx with numbers as text": workbook(
        [HEADER, *([*r[:3], "NA" if r[3] is None else comma(r[3])] for r in ROWS)]
    ),
}


def as_bytes(form):
    return form if isinstance(form, bytes) else form.encode()


def essentials(trial):
    return [
        [r["participant_id"], int(r["factors"]["dose"]), r["arm"], r["value"]]
        for r in trial.read("export")
    ]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(lite, form):
    data, imported, answered = as_bytes(FORMS[form]), lite.new_trial(**SPEC), lite.new_trial(**SPEC)
    assert imported.upload("import", data).status_code == 201
    answered.upload("import", text([row[:3] for row in (HEADER, *ROWS)]))
    assert answered.upload("responses", data).json()["recorded"] == 8
    assert essentials(imported) == essentials(answered) == ROWS
    result, served = (
        allocara.analyze(data, **ROLES).model_dump(mode="json"),
        imported.read("estimate"),
    )
    for name in (
        "arm",
        "randomized",
        "responded",
        "estimate",
        "std_error",
        "test",
        "efficiency",
        "strata",
    ):
        assert result[name] == served[name]


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("yes", "No"),
        ("TRUE", "false"),
        ("1", "0"),
        ("1.0", "0.0"),
        ("1.0E+00", "0e0"),
        (True, False),
    ],
)
def test_a_binary_outcome_in_each_spelling_with_one_value_missing(lite, yes, no):
    values = [yes, no, no, "NA", yes, yes, no, "-99", yes]
    rows = [HEADER, *([*row[:3], value] for row, value in zip(ROWS, values, strict=True))]
    data = workbook(rows) if yes is True else text(rows).encode()
    trial = lite.new_trial(**SPEC, outcome={"type": "binary"})
    (error,) = trial.upload("import", data).json()["errors"]
    assert (error["row"], error["value"]) == (9, "-99") and "option missing" in error["message"]
    trial.upload("import", data, missing="-99")
    assert [row[3] for row in essentials(trial)] == [1, 0, 0, None, 1, 1, 0, None, 1]
    result = allocara.analyze(data, **ROLES, missing=["-99"])
    assert (result.estimate, result.test.method) == (trial.read("estimate")["estimate"], "score")


def with_value(value, sep=","):
    return text([HEADER, ["A", 1, "contrôle", value], ["B", 1, "actif", 2]], sep)


def bomb():
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/a.xml", "w") as member,
    ):
        for _ in range(limits.UNPACKED_BYTES // 2**20 + 1):
            member.write(bytes(2**20))
    return file.getvalue()


REFUSED = {
    "1,500": (with_value('"1,500"'), "could be 1.5 or 1500. Set the option decimal"),
    "1.500 among semicolons": (with_value("1.500", ";"), "option decimal"),
    "unquoted 1,5": (with_value("1,5"), "Row 2: It has more cells than the header"),
    "unquoted 1,5 before a blank": (
        text([[*HEADER, "note"], ["A", 1, "contrôle", "1,5", ""], ["B", 1, "actif", 2, ""]]),
        "more cells",
    ),
    "text": (with_value("<5"), "Row 2, column value: '<5' is not a number"),
    "unquoted decimal commas in every row": (
        text([[*HEADER, "note"], ["A", 1, "contrôle", "1,5", ""], ["B", 1, "actif", "2,5", ""]]),
        "'1,5' may be one number",
    ),
    "ditto marks": (
        text([[*HEADER, "note"], *([*row, '"'] for row in ROWS[:8]), ROWS[8]]),
        "swallows the next row",
    ),
    "1.500 among tabs and whole numbers": (with_value("1.500", "\t"), "option decimal"),
    "infinite": (with_value("1e999"), "Row 2"),
    "stray quote": (with_value('"1'), "quotation mark"),
    "no column": (text([r[:2] + r[3:] for r in (HEADER, *ROWS)]), "no column 'arm'"),
    "column twice": (text([[*r, r[3]] for r in (HEADER, *ROWS)]), "more than once"),
    "header only": (text([HEADER]), "no rows"),
    "mixed encodings": (text().encode() + "P10,1,contrôle,1".encode("cp1252"), "option encoding"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as plain xlsx"),
    "cut xlsx": (FORMS["xlsx"][:900], "damaged"),
    "two sheets": (workbook([HEADER, *ROWS], [HEADER, *ROWS]), "option sheet"),
    "date": (workbook([HEADER, *ROWS, ["X", 1, "actif", datetime.date(2026, 5, 1)]]), "is a date"),
    "formula": (workbook([HEADER, *ROWS, ["X", 1, "actif", "=1+1"]]), "never calculated"),
    "bomb": (bomb, "Unpacked"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_file_gets_a_message_that_names_the_cause(lite, form):
    data, cause = REFUSED[form]
    data, trial = data() if callable(data) else as_bytes(data), lite.new_trial(**SPEC)
    reply = trial.upload("import", data)
    assert reply.status_code in (413, 422) and cause in reply.json()["detail"]
    assert trial.read()["randomized"] == 0
    with pytest.raises(AllocaraError) as refused:
        allocara.analyze(data, **ROLES)
    assert cause in refused.value.detail


def test_an_option_settles_each_doubt(lite):
    def read(data, **options):
        return (
            lite.new_trial(**SPEC)
            .upload("import", data, dry_run=True, **options)
            .json()["preview"][0]
        )

    assert [read(with_value('"1,500"'), decimal=mark)["value"] for mark in ("comma", "point")] == [
        1.5,
        1500,
    ]
    assert read(workbook([HEADER, ROWS[0]], [HEADER, ROWS[1]]), sheet="sheet1")["value"] == -2.25
    assert read(text().encode("mac_roman"), encoding="mac_roman")["participant_id"] == "Zoë-1"


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (["1,500", "2,5"], 1.5),
        (["1.500"], 1.5),
        (["1,234.5"], 1234.5),
        (["1 234,5"], 1234.5),
        (["−0,125"], -0.125),
        (["1,5E-3"], 0.0015),
    ],
)
def test_numbers_are_read_as_their_column_shows(column, value):
    assert NumberReader(column, None, ",").read(column[0]) == value


def test_errors_name_row_column_and_value_all_at_once(lite):
    rows = [
        HEADER,
        ["A", 3, "actif", "x"],
        [],
        ["B", 1, "placebo", 500],
        ["a", 1, "actif", 1],
        ["1.23E+11", 1, "actif", 1],
    ]
    trial = lite.new_trial(**SPEC, outcome={"type": "continuous", "max": 400})
    errors = trial.upload("import", text(rows)).json()["errors"]
    assert [(e["row"], e["column"], e["value"]) for e in errors] == [
        (2, "dose", "3"), (2, "value", "x"), (4, "arm", "placebo"), (4, "value", "500"),
        (5, "participant_id", "a"), (6, "participant_id", "1.23E+11"),
    ]  # fmt: skip


def test_a_file_of_responses_is_all_or_none_and_a_blank_withdraws_nothing(api):
    trial = api.new_trial().load([(0, 1), (1, 2), (1, None)])
    data = "participant_id,value\nI0,\nI1,5\nI2,3\n"
    refused = trial.upload("responses", data)
    assert refused.status_code == 409 and "Row 3" in refused.text
    assert trial.upload("responses", data, reason="audit", dry_run=True).json()["corrected"] == 1
    assert [row["value"] for row in trial.read("export")] == [1, 2, None]
    assert trial.upload("responses", data, reason="audit").status_code == 201
    assert [row["value"] for row in trial.read("export")] == [1, 5, 3]
    assert trial.upload("responses", data).json()["unchanged"] == 2
    trial.verified()


def test_analyze_asks_which_arm_and_which_event():
    data = text(
        [
            ["g", "y"],
            *([g, y] for g in "abc" for y in ("alive", "dead", "dead" if g == "b" else "alive")),
        ]
    ).encode()
    for options, cause in (
        ({"treatment": "d"}, "option treatment"),
        ({"treatment": "b"}, "option event"),
    ):
        with pytest.raises(AllocaraError, match=cause):
            allocara.analyze(data, arm="g", control="a", outcome="y", **options)
    result = allocara.analyze(data, arm="g", control="A", outcome="y", treatment="b", event="Dead")
    assert (result.estimate, result.warnings[0].code) == (
        pytest.approx(1 / 3),
        "other_arms_left_out",
    )


def test_a_missing_code_matches_however_it_is_written(lite):
    def read(cell, **options):
        reply = lite.new_trial(**SPEC).upload("import", with_value(cell, ";"), **options)
        return reply.json()["preview"][0]["value"]

    assert read("999,90", missing="999.9") is None
    assert read("99,000", missing="99", decimal="point") == 99_000


def test_ids_and_levels_that_a_spreadsheet_changed_are_not_misread(lite):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook([HEADER, [7, 1, "actif", 1], [8, 1, "actif", 1]]))
    )
    book.active["A2"].number_format, book.active["A3"].number_format = '"P-"000', "000"
    book.save(file := io.BytesIO())
    trial = lite.new_trial(arms=SPEC["arms"], factors={"dose": [1, 1000]})
    trial.assign(101, dose=1)
    assert [e["code"] for e in trial.upload("import", file.getvalue()).json()["errors"]] == [
        "formatted_id"
    ]
    rows = [HEADER, ["101.0", 1, "actif", 1], ["E-7", '"1,000"', "actif", 1]]
    errors = trial.upload("import", text(rows)).json()["errors"]
    assert [e["code"] for e in errors] == ["participant_exists", "unknown_level"]


def test_na_is_no_reason_for_a_correction(lite):
    trial = lite.new_trial().load([(0, 1)])
    assert trial.upload("responses", "participant_id,value,reason\nI0,2,NA").status_code == 409


def test_an_outcome_called_voided_is_an_outcome():
    data = b"g,voided\na,no\na,no\nb,yes\nb,no"
    assert allocara.analyze(data, arm="g", control="a", outcome="voided").estimate == 0.5


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("1e+05", "rounded_id"),
        ("1.2e+07", "rounded_id"),
        ("NA", "missing_id"),
        ("nan", "missing_id"),
        ("Wrocław-1", "bad_encoding"),
    ],
)
def test_an_id_that_a_program_made_up_is_refused(lite, name, code):
    data = f"participant_id,arm\n1e5,control\n{name},control\n".encode("cp1250")
    (error,) = lite.new_trial().upload("import", data).json()["errors"]
    assert (error["row"], error["code"]) == (3, code)


def test_a_reason_may_span_lines_but_ditto_marks_may_not(lite):
    trial = lite.new_trial().load([(0, 1), (0, 2)])
    data = 'participant_id,value,reason\nI0,5,"Retested.\nSee the chart, sheet 2, line 3"\n'
    assert trial.upload("responses", data).json()["corrected"] == 1
    ditto = 'participant_id,reason,value\nI0,",6\nI1,",7\n'
    assert "swallows the next row" in trial.upload("responses", ditto).json()["detail"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ([{"participant_id": "I0", "value": "1.5"}], "without the quotes"),
        ({"participant_id": "I0", "value": "-2"}, "without the quotes"),
        ({"participant_id": ["I0"], "value": 1}, "not a list"),
        ([{"participant_id": "I0", "value": [1]}], "auto_unbox"),
    ],
)
def test_a_slip_in_json_is_named(lite, body, cause):
    assert cause in lite.call(f"{lite.new_trial().path}/responses", body, 422)["detail"]
