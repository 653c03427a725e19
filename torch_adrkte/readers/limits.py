"""Sizes far above real use, past which a file is refused rather than read."""

from torch_adrkte.exceptions import InputError

MAX_BYTES = 16 * 2**30
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_DOCUMENT_BYTES = 2 * 2**30
MAX_NAME = 1_000
MAX_LINE = 16 * 2**20
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
MAX_DEPTH = 32
MAX_ARMS = 10_000
MAX_TITLE_ROWS = 100
IN_PARTS = "Split it into several files: adr-kte test takes a folder of any size."


def check_limit(count: int, limit: int, what: str, fix: str = "Export a smaller part.") -> None:
    """Refuse a file that has more than ``limit`` of ``what``."""
    if count > limit:
        raise InputError(f"The file is past the limit of {limit:,} {what}. {fix}")
