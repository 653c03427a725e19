"""The ``adr-kte`` command.

Each subcommand is a module with ``add_arguments(parser)`` and ``run(arguments) -> int``. It imports
torch and pandas inside ``run``, so that ``--help`` answers at once, and raises ``InputError``
for what the user must mend.
"""

from torch_adrkte.cli.program import main

__all__ = ["main"]
