"""From the flags to a log, and from the library's messages back to the file and the flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from torch_adrkte.exceptions import BackendError, InputError

if TYPE_CHECKING:
    from torch_adrkte.policies.policy import Policy
    from torch_adrkte.readers import LogFile

_WORDS = {
    r"\bMost distances in\b": "Most pairs of rounds are tied in",
    r" are 0, so the non-zero ones set its length scale": ", so the others set the kernel's width",
    r"(?<=[a-z] )A\b|\bA(?= (?:holds|never|is|has)\b)": "the --action column",
    r"\bX column\b": "the --context column",
    r"\bY\b": "the outcome",
    r"\bX\b": "the context",
    r"\bpi_matrix\b": "--propensity",
    r"\bmin_propensity\b": "--min-propensity",
    r"\barms(?= names\b)": "--arms",
    r",? (?:or|and) raise memory_budget(?: \(bytes\))?": "",
    r"\b(?:the )?memory_budget\b": "the memory budget",
}
# Quoted text is a label or a column's name, and is passed over whatever it spells.
_PARTS = re.compile(
    r"\b(?P<flag>backend|method|device)='(?P<value>[\w:]+)'"
    r"""|(?P<quoted>(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"))"""
    r"|\brow (?P<row>\d+)\b(?!, column)|" + "|".join(f"({words})" for words in _WORDS)
)


def load_log(arguments: argparse.Namespace, *, growing: bool = False) -> LogFile:
    """Read the file as the flags of ``flags.add_log_arguments`` ask."""
    from torch_adrkte.readers import read_log

    return read_log(
        arguments.file,
        outcome=arguments.outcome,
        action=arguments.action,
        propensity=arguments.propensity,
        propensity_of=arguments.propensity_of,
        context=arguments.context,
        time=arguments.time,
        drop_incomplete=arguments.drop_incomplete,
        format=arguments.format,
        sheet=arguments.sheet,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        labels=arguments.labels,
        growing=growing,
    )


def policy_of(log: LogFile, rounds: slice = slice(None)) -> Policy:
    """The ``pi_matrix`` argument for these rounds of a log."""
    from torch_adrkte.policies import Chosen, Logged, Matrix

    if log.kind == "matrix":
        return Matrix(log.probabilities[rounds, rounds], labels=log.labels)
    kind = Chosen if log.kind == "chosen" else Logged
    return kind(log.probabilities[rounds], labels=log.labels)


def reword(message: str, log: LogFile | None = None, first_round: int = 0) -> str:
    """Turn a message's rows into the file's lines, and its Python arguments into flags.

    ``first_round`` is the round of the log that the library saw as row 0.
    """

    def replace(match: re.Match[str]) -> str:
        if match["quoted"]:
            return match[0]
        if match["flag"]:
            return f"--{match['flag']} {match['value']}"
        if match["row"]:
            row = first_round + int(match["row"])
            return log.where(row) if log is not None and row < len(log) else match[0]
        words = next(
            words
            for words, found in zip(_WORDS.values(), match.groups()[-len(_WORDS) :], strict=True)
            if found
        )
        starts_sentence = match.start() == 0 or message[: match.start()].endswith(". ")
        return words[:1].upper() + words[1:] if starts_sentence else words

    return _PARTS.sub(replace, message)


@contextmanager
def in_file_terms(log: LogFile, first_round: int = 0) -> Iterator[None]:
    """Reword the errors that the library raises inside this block; see :func:`reword`."""
    try:
        yield
    except (InputError, BackendError) as error:
        raise type(error)(reword(str(error), log, first_round)) from error
