"""Recognize the formats that are not text, also inside a compressed file."""

import re
import tempfile
import zipfile
from pathlib import Path

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.compression import ZIP, is_packed, open_unpacked, unpacked_chunks
from torch_adrkte.readers.feather import read_feather
from torch_adrkte.readers.npz import read_npz
from torch_adrkte.readers.parquet import read_parquet
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.stata import read_stata
from torch_adrkte.readers.workbook import read_workbook

BINARY = {
    "parquet": read_parquet,
    "xlsx": read_workbook,
    "npz": read_npz,
    "feather": read_feather,
    "dta": read_stata,
}
_STARTS = {
    "parquet": rb"PAR1.{0,3}[^ -~]",
    "feather": rb"ARROW1\0\0|\xff\xff\xff\xff...\0",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or is protected by a password. Save it as .xlsx "
    "without a password, or as CSV",
    rb"FEA1\0": "in the first version of Feather. Save it again with a current library",
    ZIP + rb"|\x1f\x8b": "an archive inside another. Unpack it",
    rb".{257}ustar( {2})?\0": "a tar archive. Unpack it, and name the log",
}


def binary_format(path: Path) -> str | None:
    """None for text."""
    if format := _zipped_format(path):
        return format
    with open_unpacked(path) as stream:
        start = stream.read(512)
    for magic, what in _UNREAD.items():
        if re.match(magic, start, re.S):
            raise InputError(f"The file is {what}.")
    return next((name for name, magic in _STARTS.items() if re.match(magic, start, re.S)), None)


def read_binary(path: Path, format: str, request: Request) -> Table:
    """These formats are read out of order, so a compressed one is first unpacked to disk."""
    if format in ("xlsx", "npz") or not is_packed(path):
        return BINARY[format](path, request)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        plain = Path(folder, "log")
        with plain.open("wb") as stream:
            stream.writelines(unpacked_chunks(path, is_text=False))
        return BINARY[format](plain, request)


def _zipped_format(path: Path) -> str | None:
    with path.open("rb") as stream:
        if stream.read(len(ZIP)) != ZIP:
            return None
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    return "npz" if any(name.endswith(".npy") for name in names) else None
