"""The state file: one line of JSON that vouches for the rest, which is an npz archive.

The archive's ``tree`` is JSON too, in which every array stands as a reference to another member.
Nothing in a file is ever run or unpickled.
"""

import datetime
import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.exceptions import InputError
from torch_adrkte.files import write_atomically

FORMAT = "torch_adrkte.monitor"
VERSIONS = (1, 2, 3, 4)
OPENING = json.dumps({"format": FORMAT}).encode()[:-1]
LONGEST_HEADER = 4096
RESTORE = "Restore it from a copy, or run the log through a new monitor."


def write_tree(path: Path, tree: dict[str, Any], version: int) -> None:
    """Replace the file in one step: a crash leaves the old state or the new, whole."""
    arrays: dict[str, Any] = {}
    text = json.dumps(_pack(tree, arrays), allow_nan=False)
    archive = io.BytesIO()
    np.savez(archive, tree=np.frombuffer(text.encode(), np.uint8), **arrays)
    body = archive.getvalue()
    checksum = hashlib.sha256(body).hexdigest()
    header = {"format": FORMAT, "version": version, "bytes": len(body), "sha256": checksum}
    write_atomically(path, json.dumps(header).encode() + b"\n" + body, "The state")


def read_tree(path: Path) -> tuple[dict[str, Any], int]:
    """What `write_tree` was given, once the file has proved whole and of a known version."""
    name = repr(str(path))
    try:
        with path.open("rb") as stream:
            header = _read_header(stream.readline(LONGEST_HEADER), name)
            body = stream.read()
    except OSError as error:
        raise InputError(f"Cannot open the state {name}: {error.strerror}.") from error
    if len(body) < header["bytes"]:
        raise InputError(
            f"The state {name} is truncated: {len(body):,} of {header['bytes']:,} bytes are "
            f"there. {RESTORE}"
        )
    if (len(body), hashlib.sha256(body).hexdigest()) != (header["bytes"], header.get("sha256")):
        raise InputError(f"The state {name} is damaged: its checksum does not match. {RESTORE}")
    with np.load(io.BytesIO(body), allow_pickle=False) as arrays:
        return _unpack(json.loads(arrays["tree"].tobytes()), arrays), header["version"]


def _read_header(line: bytes, name: str) -> dict[str, Any]:
    if not line.startswith(OPENING) and not OPENING.startswith(line):
        raise InputError(f"{name} is not a monitor's state. Name a file that a monitor saved.")
    if not line.endswith(b"\n"):
        raise InputError(f"The state {name} is truncated within its first line. {RESTORE}")
    try:
        header = json.loads(line)
        if header["version"] > VERSIONS[-1]:
            raise InputError(
                f"The state {name} has format version {header['version']}, newer than the "
                f"{VERSIONS[-1]} that this release reads. Upgrade torch_adrkte."
            )
        if header["version"] in VERSIONS and header["bytes"] > 0:
            return header
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"The state {name} is damaged in its first line. {RESTORE}")


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    """JSON in which every object has one key, which names the type of its value."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return {"float": value.hex()}
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, list):
        return [_pack(item, arrays) for item in value]
    for kind in (tuple, set, frozenset):
        if isinstance(value, kind):
            return {kind.__name__: _pack(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [_pack(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, datetime.date):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    is_tensor = isinstance(value, Tensor) and value.dtype != torch.bfloat16
    if is_tensor or (isinstance(value, np.ndarray) and not value.dtype.hasobject):
        key = f"array{len(arrays)}"
        arrays[key] = value.numpy(force=True) if is_tensor else value
        return {"tensor" if is_tensor else "array": key}
    raise InputError(
        f"The monitor holds a {type(value).__name__}, which cannot be saved without pickle. Give "
        "labels, outcomes and contexts as numbers, strings, arrays, or lists and dicts of those; "
        "a Custom kernel can build its objects from them."
    )


def _unpack(packed: Any, arrays: Any) -> Any:
    if isinstance(packed, list):
        return [_unpack(item, arrays) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    if kind == "tensor":
        array = arrays[content]
        return torch.from_numpy(array.astype(array.dtype.newbyteorder("="))).clone()
    return arrays[content] if kind == "array" else _BUILDERS[kind](_unpack(content, arrays))


_BUILDERS: dict[str, Any] = {
    "float": float.fromhex,
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "dict": dict,
    "bytes": bytes.fromhex,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
}
