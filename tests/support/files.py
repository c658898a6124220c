"""Writes rows as the files that users bring."""

import io

import openpyxl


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
