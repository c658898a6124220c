"""Writes rows as the files that users bring."""

import io
import zipfile

import openpyxl
import pytest

import allocara
from allocara.errors import AllocaraError


def text(rows, sep=",", end="\n", missing="", cell=str):
    return "".join(sep.join(missing if c is None else cell(c) for c in row) + end for row in rows)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def codes(result):
    return [warning.code for warning in result.warnings]


def statistical(rows, kind, folder, **options):
    """As pyreadstat writes it: dta, sav, xport or sas7bdat."""
    import pandas
    import pyreadstat

    path = folder / f"data.{kind}"
    getattr(pyreadstat, f"write_{kind}")(
        pandas.DataFrame(rows[1:], columns=rows[0]), path, **options
    )
    return path.read_bytes()


def rewritten(book, change):
    """A workbook with `change` applied to the text of each of its parts."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()))
    return file.getvalue()


def analyze(data, **options):
    """Of rows, text or bytes, by default with the columns arm and y and the control a."""
    data = text(data) if isinstance(data, list) else data
    roles = {"arm": "arm", "control": "a", "outcome": "y"} | options
    return allocara.analyze(data.encode() if isinstance(data, str) else data, **roles)


def refusal(data, **options):
    with pytest.raises(AllocaraError) as refused:
        analyze(data, **options)
    assert refused.value.status in (413, 422)
    return refused.value.detail
