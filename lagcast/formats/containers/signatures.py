"""The first bytes by which a file's format is known: of those that are read, and of those that can only be named."""

import re

from lagcast.core.errors import InvalidInput

ACCEPTED = "Send CSV, TSV, JSON, Parquet or xlsx, or a file of R, SAS, Stata, SPSS or dBase, plain or compressed."
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF",
    b"{\\rtf": "a document in Rich Text Format",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x04\x22\x4d\x18": "packed with LZ4",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive",
    b"Rar!\x1a\x07": "a RAR archive",
    b"RDA3\n": "an R file that was saved as text",
    b"RDA2\n": "an R file that was saved as text",
    b"A\n3\n": "an R file that was saved as text",
    b"\x0b\x0e\x0a\x0c": "an R object that was saved with qs",
    b"ARROW1\0\0": "an Arrow or Feather file",
    b"FEA1\0\0\0\0": "an Arrow or Feather file",
    b"Obj\x01": "an Avro file",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle, which could run code",
    b"\x80\x05\x95": "a Python pickle, which could run code",
    b"\x89HDF\r\n": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"SQLite format 3\0": "a SQLite database",
    b"\0\x01\0\0Standard ": "an Access database",
    b"\0\0\x27\x0a": "the shapes of a shapefile, whose table is the .dbf file beside it",
    b"**COMPRESSED** ": "a SAS library that PROC CPORT wrote",
    bytes(12) + b"\xc2\xea\x81\x63": "a SAS catalogue, which holds formats and no data",
    b"\x1c\0\0\0\0\0\0\0ENCRYPTED": "an encrypted SPSS file",
    b"version https://git-lfs": "a pointer to a file that is kept in Git LFS",
}
TAR = re.compile(rb".{257}ustar[\0 ][0 ][0\0]", re.DOTALL)
CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
FOREIGN_MEMBERS = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "META-INF/manifest.xml": "an OpenDocument file, such as a spreadsheet from LibreOffice",
    "Index/Document.iwa": "a document of Apple's Numbers or Pages",
}
"""Formats that are zip archives, by a member that each has."""

STATISTICAL = {
    "sas7bdat": re.compile(rb"\0{12}\xc2\xea\x81\x60"),
    "xpt": re.compile(rb"HEADER RECORD\*{7}LIB"),
    "dta": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sav": re.compile(rb"\$FL[23]"),
    "por": re.compile(rb".{0,200}SPSS PORT FILE", re.DOTALL),
}
DBASE = re.compile(rb"[\x03-\x05\x30-\x32\x43\x63\x83\x8b\x8e\xcb\xf5].[\0-\x0c][\0-\x1f].{8}\0\0.{18}[^\0]", re.DOTALL)
"""A version, the day of the last change, three sizes, and after the reserved bytes the name of the first field."""


def statistical(content: bytes) -> str | None:
    """The usual suffix of a file of SAS, Stata or SPSS."""
    return next((suffix for suffix, signature in STATISTICAL.items() if signature.match(content)), None)


def check_start(content: bytes) -> None:
    _refuse([what for mark, what in FOREIGN.items() if content.startswith(mark)])
    _refuse(["a tar archive"] if TAR.match(content) else [])


def check_members(names: list[str]) -> None:
    _refuse([FOREIGN_MEMBERS[name] for name in names if name in FOREIGN_MEMBERS])


def check_text(content: bytes) -> None:
    head = content[:2000]
    is_binary = len(CONTROL.findall(head.rstrip(b"\0"))) > max(len(head) / 20, 5)
    _refuse(["not text, and of no format that is known"] if is_binary else [])


def _refuse(formats: list[str]) -> None:
    if formats:
        raise InvalidInput(f"The file is {formats[0]}.", ACCEPTED)
