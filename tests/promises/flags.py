"""Record the flags of each command."""

import argparse

from torch_adrkte.cli.program import build_parser


def record(export, folder):
    return commands()


def commands():
    """The flags of ``adr-kte`` and of each subcommand. Positional arguments go by number."""
    return dict(_commands(build_parser(), "adr-kte"))


def _commands(parser, name):
    flags, n_positional = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subcommand, subparser in action.choices.items():
                yield from _commands(subparser, f"{name} {subcommand}")
            continue
        n_positional += not action.option_strings
        for flag in action.option_strings or [f"argument {n_positional}"]:
            flags[flag] = _describe(action, parser)
    yield name, flags


def _describe(action, parser):
    groups = [group._group_actions for group in parser._mutually_exclusive_groups]
    rivals = [rival for group in groups if action in group for rival in group if rival != action]
    extras = {
        "required": action.required,
        "choices": list(action.choices or ()),
        "accumulates": isinstance(action, argparse._AppendAction),
        "excludes": [flag for rival in rivals for flag in rival.option_strings],
    }
    stated = {key: value for key, value in extras.items() if value}
    return {"nargs": action.nargs, "default": action.default, **stated}
