"""Tell other programs' files by their first bytes, and say how to export those that cannot be read."""

import re
from pathlib import PurePath

from lapdsl.errors import LapError

# The formats that are read, by their usual extension.
_STARTS = {
    "sav": rb"\$FL[23]@",
    "por": rb"(?s).{456,480}SPSSPORT",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "pzfx": rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].{0,500}>\s*)?<GraphPadPrismFile",
}

_AS_CSV = "save the table as CSV"
_UNPACK = "unpack it first"
_FROM_R = 'in R, run write.csv({}, "data.csv", row.names = FALSE)'
_R_OBJECT = "an R object", _FROM_R.format('readRDS("{name}")')
_R_WORKSPACE = "an R workspace", f"load() it, and {_FROM_R.format('YOUR_TABLE')}"
_PRISM = "a Prism project that is not XML", "in Prism, save it as .pzfx, or export the table as CSV"
_MINITAB = "a Minitab file", "in Minitab, save the worksheet as CSV or Excel"

# What a binary file is, and the cure. Many of these are zip or gzip files inside, so only the name tells.
_BY_EXTENSION = {
    ".rds": _R_OBJECT,
    **dict.fromkeys((".rdata", ".rda"), _R_WORKSPACE),
    **dict.fromkeys((".prism", ".pzf", ".pzm"), _PRISM),
    **dict.fromkeys((".mpx", ".mwx", ".mpj", ".mtw"), _MINITAB),
    ".jmp": ("a JMP table", "in JMP, export it as CSV or Excel"),
    ".omv": ("a jamovi file", "in jamovi, export the data as CSV or .sav"),
    ".jasp": ("a JASP file", "in JASP, export the data as CSV"),
    ".spv": ("SPSS's output, not its data", "load the .sav file"),
    ".sas7bcat": ("a SAS catalog, which holds only labels", "load the .sas7bdat file beside it"),
    **dict.fromkeys((".opj", ".opju"), ("an Origin project", "in Origin, export the worksheet as CSV")),
    ".jnb": ("a SigmaPlot notebook", "in SigmaPlot, export the worksheet as CSV"),
    ".mat": ("a MATLAB file", 'in MATLAB, run writetable(YOUR_TABLE, "data.csv")'),
    ".numbers": ("a Numbers spreadsheet", "in Numbers, export it to CSV or Excel"),
    **dict.fromkeys((".mdb", ".accdb"), ("an Access database", "in Access, export the table to Excel")),
    **dict.fromkeys((".doc", ".docx"), ("a Word document", "paste its table into a spreadsheet, and save that")),
    ".idat": ("an array's raw intensities", "make a matrix of beta values with minfi or SeSAMe, and `scan` that"),
}
_BY_START = {
    rb"RD[XA]\d\n": _R_WORKSPACE,
    rb"X\n\0\0": _R_OBJECT,
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "in SAS, restore it with PROC CIMPORT, and load the .sas7bdat file"),
    rb"%PDF-": ("a PDF file", "paste its table into a spreadsheet, and save that"),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", _AS_CSV),
    rb"PAR1\x15": ("a Parquet file", _AS_CSV),
    rb"ARROW1\0": ("an Arrow file", "save the table as Parquet or CSV"),
    rb"BZh91AY": ("packed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with zstd", _UNPACK),
    rb"\x1f\x8b": ("gzipped twice", _UNPACK),
    rb"\x89HDF": ("an HDF5 file", _AS_CSV),
    rb"SQLite format": ("an SQLite database", _AS_CSV),
}


def program_format(start: bytes) -> str | None:
    """The format of an SPSS, Stata, SAS or Prism file, such as "sav", from its first bytes; None for any other file."""
    return next((form for form, pattern in _STARTS.items() if re.match(pattern, start)), None)


def refuse_foreign(start: bytes, name: str) -> None:
    """Raise if the file is known to be one that cannot be read, and say how to get its table out."""
    is_binary = b"\0" in start[:4096] or start.startswith(b"BZh")
    by_start = (found for pattern, found in _BY_START.items() if re.match(pattern, start))
    if found := (is_binary and _BY_EXTENSION.get(PurePath(name).suffix.lower())) or next(by_start, None):
        raise LapError(f"{name} is {found[0]}, which cannot be read here; {found[1].replace('{name}', name)}")
