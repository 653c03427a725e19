"""``python -m torch_adrkte`` is the ``adr-kte`` command."""

import sys

from torch_adrkte.cli import main

if __name__ == "__main__":
    sys.exit(main())
