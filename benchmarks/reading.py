"""The cost of reading logs: oversized files, wide files, and a monitor's later runs.

python -m benchmarks.reading limits     # each refusal, in a process with 2 GiB of address space
python -m benchmarks.reading columns    # 5,000 columns over 500
python -m benchmarks.reading monitor    # a run with the cache over one without
"""

import argparse
import bz2
import gzip
import io
import json
import lzma
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl import Workbook
from tabulate import tabulate

from torch_adrkte.cli import main as command
from torch_adrkte.readers import read_log

CAP = 2 * 2**30
COLUMNS = ["--outcome", "y", "--action", "a", "--propensity", "p", "--propensity-of", "chosen"]
# torch alone nearly fills the cap, so a file that is accepted is read but not analysed.
READ_ALONE = (
    "import sys; from torch_adrkte.readers import read_log; "
    "read_log(sys.argv[1], outcome='y', action='a', propensity='p')"
)


def oversized() -> Iterator[tuple[str, bytes]]:
    """Small files that stand for large ones."""
    header, rows = b"y,a,p,note\n", (b"1,1,0.5," + b"x" * 4087 + b"\n") * 4096
    for name, pack in [
        ("gzip", gzip.compress),
        ("bzip2", bz2.compress),
        ("xz", lzma.compress),
        ("zstd", partial(pa.compress, codec="zstd", asbytes=True)),
    ]:
        yield f"{name}, 20 GiB", pack(header) + pack(rows) * 1280
    wide = gzip.compress(b"1," * 4_000_000 + b"1\n")
    yield "gzip, 4 million columns", gzip.compress(b"y,a,p" + b",x" * 4_000_000 + b"\n") + wide * 99
    yield "gzip, 4 million cells a row", gzip.compress(header) + wide * 20
    yield "JSON, a long key (read)", _long_key()

    n = 20_000
    shared = pa.DictionaryArray.from_arrays(np.zeros(n, np.int32), ["x" * 2**20])
    table = pa.table({"y": np.ones(n), "a": shared, "p": np.ones(n)})
    yield "Parquet, one text 20 GiB", _written(partial(pq.write_table, table, store_schema=False))
    yield "Feather, one text 20 GiB", _written(partial(_feather, table.to_batches()))
    long = pa.record_batch([np.zeros(2**20, np.int8)] * 3, names=["y", "a", "p"])
    yield "Feather, 2^25 rows", _written(partial(_feather, [long] * 32))
    texts = pa.record_batch([[1], ["x" * 2**26], [1]], names=["y", "a", "p"])
    yield "Feather, 20 GiB", _written(partial(_feather, [texts] * 320))
    yield "npz, 2^30 rows", _written(_npz)
    yield "xlsx, row 30,000,000", _written(_far_row)


def _long_key() -> bytes:
    records = [{"y": i, "a": i % 2, "p": 0.5} for i in range(40)]
    records[0]["k" * 100_000] = [0] * 100_000
    return "\n".join(map(json.dumps, records)).encode()


def _written(write: Callable[[io.BytesIO], object]) -> bytes:
    write(stream := io.BytesIO())
    return stream.getvalue()


def _feather(batches: list[pa.RecordBatch], stream: io.BytesIO) -> None:
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(stream, batches[0].schema, options=options) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _npz(stream: io.BytesIO) -> None:
    header = {"descr": "|i1", "fortran_order": False, "shape": (2**30,)}
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in "yap":
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, header)
                member.writelines([bytes(2**24)] * 64)


def _far_row(stream: io.BytesIO) -> None:
    book = Workbook()
    book.active.append(["y", "a", "p"])
    book.active.append([1, 1, 0.5])
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(stream, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, re.sub(rb'( r="\w?)2"', rb'\g<1>30000000"', source.read(name)))


def _spent_by_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def limits(folder: Path) -> None:
    def run(program: tuple[str, ...] = ("-m", "torch_adrkte", "test")) -> tuple[float, str]:
        start = _spent_by_children()
        done = subprocess.run(
            [sys.executable, *program, str(folder / "log"), *COLUMNS],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
            capture_output=True,
            text=True,
            check=False,
        )
        return _spent_by_children() - start, done.stderr.strip()[:90] if done.returncode else "read"

    (folder / "log").touch()
    idle, rows = min(run()[0], run()[0]), []
    for name, content in oversized():
        (folder / "log").write_bytes(content)
        seconds, answer = run(("-c", READ_ALONE)) if name.endswith("(read)") else run()
        rows.append((name, seconds, seconds / idle, answer))
    print(tabulate(rows, ["File", "CPU seconds", "Over an empty file", "Answer"], floatfmt=".1f"))


def _seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def columns(folder: Path) -> None:
    writers = {
        "CSV": partial(pd.DataFrame.to_csv, index=False),
        "JSON Lines": partial(pd.DataFrame.to_json, orient="records", lines=True),
        "Parquet": pd.DataFrame.to_parquet,
        "Feather": pd.DataFrame.to_feather,
    }
    rng, path, rows = np.random.default_rng(0), folder / "log", []
    for name, write in writers.items():
        times = []
        for width in (500, 5000):
            names = [f"y{place}" for place in range(width)]
            frame = pd.DataFrame(rng.normal(size=(100, width)), columns=names)
            write(frame.assign(a=np.arange(100) % 2), path)
            read = partial(read_log, path, outcome=names, action="a", split="equal")
            times.append(min(_seconds(read), _seconds(read)))
        rows.append((name, *times, times[1] / times[0]))
    print(tabulate(rows, ["100 rows", "500 columns", "5,000 columns", "Ratio"], floatfmt=".2f"))


def monitor(folder: Path, n_rows: int = 500_000, n_new: int = 1000) -> None:
    rng, rows = np.random.default_rng(0), []
    frame = pd.DataFrame({name: rng.normal(size=n_rows + n_new) for name in ("y", "x")})
    frame = frame.assign(a=rng.choice(["old", "new"], len(frame)), p=0.5, city="Oslo")
    for name, text in {
        "CSV": frame.to_csv(index=False),
        "JSON Lines": frame.to_json(orient="records", lines=True),
    }.items():
        log, state, lines = folder / "log", folder / name, text.splitlines(keepends=True)
        flags = [*COLUMNS, "--context", "x", "--min-propensity", "0.5"]
        run = partial(command, ["monitor", str(log), "--state", str(state), *flags])
        with redirect_stdout(io.StringIO()):
            log.write_text("".join(lines[:-n_new]))
            run()
            shutil.copy(state, folder / "copy")
            log.write_text(text)
            cached = _seconds(run)
            shutil.copy(folder / "copy", state)
            (cache := Path(f"{state}.cache")).unlink()
            whole = _seconds(run)
        rows.append((name, whole, cached, cached / whole, cache.stat().st_size / len(text)))
    headers = [f"{n_new:,} rows after {n_rows:,}", "Without", "With", "Ratio", "Cache over log"]
    print(tabulate(rows, headers, floatfmt=".2f"))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (limits, columns, monitor)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    with tempfile.TemporaryDirectory() as scratch:
        studies[parser.parse_args().study](Path(scratch))
