"""Read the log of an experiment from a file, as people save them."""

from torch_adrkte.readers.any_file import FORMATS
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.readers.read import read_log

__all__ = ["FORMATS", "LogFile", "read_log"]
