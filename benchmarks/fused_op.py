"""Time the fused op against its torch twin, and against merely summing the bytes that it reads.

Run as ``python -m benchmarks.fused_op``.
"""

import argparse
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from tabulate import tabulate
from torch import Tensor
from torch.profiler import ProfilerActivity, profile

from benchmarks.timing import best_times
from torch_adrkte.ops import History, implementation, recycled_sums

SIZES = (200, 4_000, 10_000)
PAIR = (1, 0)


def measure(
    sizes: Sequence[int] = SIZES,
    *,
    dtypes: Sequence[torch.dtype] = (torch.float32, torch.float64),
    device: torch.device | str = "cpu",
    repeats: int = 15,
) -> list[dict[str, Any]]:
    """Return one row per size and dtype. Times are the best of ``repeats``, in seconds."""
    device = torch.device(device)
    return [_measure_one(n, dtype, device, repeats) for n in sizes for dtype in dtypes]


def _measure_one(n: int, dtype: torch.dtype, device: torch.device, repeats: int) -> dict[str, Any]:
    policy, history = inputs(n, dtype, device)
    same_bytes = policy.flatten()[: n * (n - 1) // 2].clone()
    upstream = history.weight.new_ones(n, 3)
    tracked = history._replace(residual=history.residual.clone().requires_grad_())

    def fused() -> Tensor:
        return recycled_sums(policy, history, PAIR)[0]

    def twin() -> Tensor:
        return recycled_sums(policy, history, PAIR, native=False)[0]

    def backward() -> Tensor:
        return torch.ops.adrkte.recycled_sums_backward(upstream, policy, *history, *PAIR, 0)

    def with_gradient() -> None:
        recycled_sums(policy, tracked, PAIR)[0].sum().backward()

    torch.testing.assert_close(fused(), twin(), rtol=1e-9, atol=1e-9)
    fused_time, sum_time = best_times([fused, same_bytes.sum], device, repeats)
    twin_time, gradient_time = best_times([twin, with_gradient], device, max(1, repeats // 5))
    is_native = implementation(device) != "torch-fallback"
    (backward_time,) = best_times([backward], device, repeats) if is_native else (math.nan,)
    return {
        "n": n,
        "dtype": str(dtype).removeprefix("torch."),
        "implementation": implementation(device),
        "threads": torch.get_num_threads(),
        "fused_seconds": fused_time,
        "twin_seconds": twin_time,
        "sum_seconds": sum_time,
        "with_gradient_seconds": gradient_time,
        "speedup_over_twin": twin_time / fused_time,
        "ratio_to_sum": fused_time / sum_time,
        "backward_ratio_to_sum": backward_time / sum_time,
        "tensor_bytes": _tensor_bytes(fused, device),
    }


def inputs(n: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, History]:
    generator = torch.Generator().manual_seed(0)
    policy = torch.empty(n, n, dtype=dtype).uniform_(0.05, 0.95, generator=generator)
    logged = policy.diagonal().double()
    action = torch.bernoulli(logged, generator=generator).long()
    weight = 1 / torch.where(action == 1, logged, 1 - logged)
    residual, difference, gap = torch.randn(3, n, dtype=torch.float64, generator=generator)
    fields = (action, weight, residual, difference, gap, torch.ones_like(weight))
    return policy.to(device), History(*(field.to(device) for field in fields))


def _tensor_bytes(call: Callable[[], object], device: torch.device) -> int:
    """Count what torch allocates. The CPU kernel also keeps 56 bytes a column of its own."""
    if device.type == "cuda":
        counter = "allocated_bytes.all.allocated"
        before = torch.cuda.memory_stats(device)[counter]
        call()
        return torch.cuda.memory_stats(device)[counter] - before
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        call()
    return sum(max(0, event.self_cpu_memory_usage) for event in profiler.events())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--output", type=Path, default=Path("results/fused_op.json"))
    options = parser.parse_args()
    rows = measure(options.sizes, device=options.device, repeats=options.repeats)
    print(tabulate(rows, headers="keys", floatfmt=".3g"))
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(rows, indent=2))


if __name__ == "__main__":
    main()
