"""``adr-kte info``: what this installation can run."""

import argparse
import platform

from torch_adrkte._version import __version__
from torch_adrkte.cli.flags import add_json_argument
from torch_adrkte.cli.terminal import say, say_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_argument(parser)


def run_command(arguments: argparse.Namespace) -> int:
    import torch

    from torch_adrkte.backends import available_backends
    from torch_adrkte.ops import implementation
    from torch_adrkte.results import table

    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    devices = ["cpu", *(f"cuda:{index}" for index in range(len(gpus)))]
    versions = {
        "torch_adrkte": __version__,
        "torch": torch.__version__,
        "python": platform.python_version(),
    }
    fused = {device: implementation(device) for device in devices}
    backends, threads = available_backends(), torch.get_num_threads()
    if arguments.json:
        facts = {"backends": backends, "fused_op": fused, "threads": threads, "gpus": gpus}
        say_json({"versions": versions, **facts})
        return 0
    rows = [
        *versions.items(),
        ("CPU threads", str(threads)),
        ("CUDA GPUs", ", ".join(gpus) or "none"),
        *((f"replay operator on {device}", name) for device, name in fused.items()),
        *((f"back end {name}", state) for name, state in backends.items()),
    ]
    say(table(rows))
    return 0
