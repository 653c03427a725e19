"""The keywords of ``read_log`` in one form each, whether a program or the command gave them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from torch_adrkte.checks import check_choice
from torch_adrkte.data.labels import fold
from torch_adrkte.data.probabilities import read_split
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.any_file import FORMATS
from torch_adrkte.readers.cells import as_text
from torch_adrkte.readers.numbers import read_number
from torch_adrkte.readers.request import NO_ENCODER, Request, Split, flag_of
from torch_adrkte.readers.times import DATE_ORDERS
from torch_adrkte.readers.wording import FileWording
from torch_adrkte.text import quoted


def read_request(keywords: Mapping[str, Any]) -> Request:
    """Check these keywords, of which any may be absent."""
    given = keywords.get
    for name, choices in (
        ("format", FORMATS),
        ("decimal", (".", ",")),
        ("date_order", DATE_ORDERS),
    ):
        if given(name) is not None:
            check_choice(given(name), flag_of(name), choices)
    if (metrics := as_names(given("metrics"))) and as_names(given("outcome")):
        raise InputError(
            "--metrics and --outcome both name what was measured. Pass --metrics to test each "
            "column alone, or --outcome to test them jointly."
        )
    columns = ("action", "propensity", "context", "time", "unit", "count", "out_of", "by", "show")
    forms: dict[str, Any] = {name: as_names(given(name)) for name in columns}
    forms |= {name: given(name) for name in ("sheet", "encoding", "decimal", "date_order")}
    forms |= {name: given(name) for name in ("bookmark", "format")}
    forms |= {name: bool(given(name)) for name in ("keep_missing", "drop_incomplete", "growing")}
    optional: dict[str, Any] = {"since": as_typed, "until": as_typed}
    optional |= {"propensity_of": str, "labels": as_names}
    for name, form in optional.items():
        forms[name] = None if given(name) is None else form(given(name))
    request = Request(
        outcome=metrics or as_names(given("outcome")),
        has_metrics=bool(metrics),
        split=as_split(given("split")),
        conditions=as_conditions(given("where")),
        encoders=as_encoders(given("encoder")),
        **forms,
    )
    _check_together(request)
    return request


def as_names(names: Any) -> tuple[str, ...]:
    if names is None:
        return ()
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return (str(names),) if is_one else tuple(map(str, names))


def as_typed(value: Any) -> str:
    """A value as a cell would spell it."""
    return as_text(float(value) if isinstance(value, np.floating) else value).strip()


def as_split(split: Any) -> Split | None:
    """Either "equal", or probabilities that sum to 1 by the label as it was typed."""
    if isinstance(split, Mapping):
        pairs = [(str(label), share) for label, share in split.items()]
    elif not (typed := as_names(split)):
        return None
    elif [*map(fold, typed)] == ["equal"]:
        return "equal"
    else:
        # At the last sign, since a combination of factors has some of its own.
        pairs = [text.rpartition("=")[::2] for text in typed]
        for text, (label, _) in zip(typed, pairs, strict=True):
            if not label.strip():
                raise InputError(
                    f"--split has {quoted(text)}. Pass --split equal, or each arm's probability "
                    "as in --split old=0.9 new=0.1."
                )
    shares: dict[str, Any] = {}
    for label, share in pairs:
        if label.strip() in shares:
            raise InputError(f"--split names {quoted(label)} twice. Name each arm once.")
        shares[label.strip()] = _share(share) if isinstance(share, str) else share
    with FileWording().errors():
        return dict(zip(shares, read_split(shares), strict=True))


def as_conditions(where: Any) -> dict[str, list[str]]:
    """By the name of a column, the values that it may have."""
    conditions: dict[str, list[str]] = {}
    if isinstance(where, Mapping):
        for name, values in where.items():
            is_one = isinstance(values, str) or not isinstance(values, Iterable)
            conditions[str(name)] = [*map(as_typed, [values] if is_one else values)]
            if not conditions[str(name)]:
                raise InputError(f"--where gives no value for {quoted(name)}. Give at least one.")
        return conditions
    for text in as_names(where):
        name, sign, value = map(str.strip, text.partition("="))
        if not (name and sign) or name[-1] in "!<>":
            raise InputError(
                f"--where has {quoted(text)}. Write COLUMN=VALUE for each value to keep, as in "
                "--where country=de country=fr. For a span of time use --from and --until."
            )
        conditions.setdefault(name, []).append(value)
    return conditions


def as_encoders(encoder: Any) -> dict[str | None, str]:
    """By column, the name of an encoder or its folder. A bare one is for the column None."""
    if isinstance(encoder, Mapping):
        return {str(name): str(each or NO_ENCODER) for name, each in encoder.items()}
    if callable(encoder):
        raise InputError(
            "encoder takes a model's name or folder. To use an encoder of your own, put its "
            "vectors in a column, or pass it to omnibus_kte as outcome_encoder.",
            argument="encoder",
        )
    encoders: dict[str | None, str] = {}
    for text in as_names(encoder):
        column, sign, name = text.partition("=")
        key, name = (column, name) if sign and not os.path.isdir(text) else (None, text)
        if key in encoders or key == "" or not name:
            raise InputError(
                f"--encoder has {quoted(text)}. Pass one NAME, or COLUMN=NAME once for a column."
            )
        encoders[key] = name
    return encoders


def _check_together(request: Request) -> None:
    """Refuse flags that exclude each other."""
    if request.split and (request.propensity or request.propensity_of is not None):
        flag = "--propensity" if request.propensity else "--propensity-of"
        raise InputError(
            f"--split and {flag} both say how the arms were drawn. Pass --propensity if the file "
            "holds the probabilities, and otherwise --split alone."
        )
    if request.count and request.out_of:
        raise InputError(
            "--count and --out-of both say how many rounds a row stands for. Pass --out-of if the "
            "outcome counts successes, and otherwise --count."
        )
    if request.growing and (request.count or request.out_of):
        raise InputError(
            "--count and --out-of cannot be used on a file that is still growing, since later "
            "rows would change the order of earlier rounds. Log one row for each round."
        )


def _share(text: str) -> float | str:
    """0.9, 0,9, 90% or 9/10. Other text is returned as it is, to be named in an error."""
    above, bar, below = text.partition("/")
    top, bottom = read_number(above), read_number(below) if bar else 1
    return text if top is None or not bottom else top / bottom
