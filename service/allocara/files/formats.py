"""Tells a file's format by its content, whatever its name."""

import re

from allocara.errors import Invalid
from allocara.files.delimited import read_delimited
from allocara.files.grid import Source, Wanted
from allocara.files.options import Upload
from allocara.files.statistical import read_statistical, statistical_kind
from allocara.models import Notice

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as plain xlsx",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "compressed, as R's .rds and .RData are. Send it as plain CSV",
    rb"RD[AX]\d\n|X\n\0\0\0": "one of R's own files. Write it with write.csv",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT. Send the sas7bdat, or use the XPORT engine",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog, which has no data. Send the sas7bdat",
    rb"(?s).{40}ASCII SPSS PORT FILE": "an SPSS portable file. Save it as sav",
    rb"%PDF-": "a PDF. Send the table as CSV or xlsx",
}


def open_file(upload: Upload, required: Wanted, notices: list[Notice]) -> Source:
    for start, what in _NOT_READ.items():
        if re.match(start, upload.data):
            raise Invalid(f"This file is {what}.", "unreadable_file")
    if upload.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from allocara.files.workbook import read_workbook

        return read_workbook(upload, required)
    if kind := statistical_kind(upload.data):
        return read_statistical(upload, kind, required, notices)
    return read_delimited(upload, required, notices)
