"""The ``adr-kte`` command.

Each subcommand is a module with ``add_arguments(parser)`` and ``run_command(arguments) -> int``.
It imports torch and pandas only when it runs, so that ``--help`` answers at once, and raises
``InputError`` for what the user must fix.
"""

from torch_adrkte.cli.program import main

__all__ = ["main"]
