"""An accelerator for machines that have none: a torch device whose tensors wrap CPU tensors.

The package takes it for a GPU, so it runs the branches and piece sizes that a GPU gets. Like
CUDA, it refuses to mix its tensors with the CPU's or to hand them to NumPy. It also counts
operations, and whatever would make the host wait. It says nothing about speed or about CUDA's
own kernels. Registering a device cannot be undone, so import this in a process of its own.
"""

from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

aten = torch.ops.aten
NAME = "simulated"


class Backend(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]


backend_registration._setup_privateuseone_for_python_backend(NAME, Backend())
DEVICE = torch.device(NAME, 0)

INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# These return a Python value, or a tensor whose shape depends on the data.
WAITING = {
    *(aten._local_scalar_dense, aten.item, aten.is_nonzero, aten.equal, aten._linalg_check_errors),
    *(aten.nonzero, aten.masked_select, aten.bincount, aten._unique2, aten.unique_consecutive),
}


@dataclass
class Tally:
    """What a stretch of code asked of the device, and what the device lacks meanwhile."""

    operations: list = field(default_factory=list)
    """Views are left out, since they launch nothing."""
    waits: int = 0
    bytes_to_host: int = 0
    largest_upload: int = 0
    has_float64: bool = True
    largest_tensor: float = float("inf")


tally = Tally()


class Resident(torch.Tensor):
    """A tensor on the device."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        if held.dtype == torch.float64 and not tally.has_float64:
            raise TypeError("This device has no float64.")
        if held.untyped_storage().nbytes() > tally.largest_tensor:
            raise torch.OutOfMemoryError(f"{NAME} out of memory. Tried to allocate too much.")
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, held.shape, **layout, dtype=held.dtype, device=DEVICE
        )
        self.held = held
        return self

    def tolist(self):
        return self.detach().cpu().tolist()

    def __format__(self, spec):
        return format(self.item(), spec) if self.ndim == 0 else repr(self)

    def __repr__(self):
        return f"Resident({self.held!r})"

    def __deepcopy__(self, memo):
        return self.detach().clone().requires_grad_(self.requires_grad)

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return run(function, args, kwargs or {})


def run(function, args, kwargs):
    operation, target = function.overloadpacket, kwargs.get("device")
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    residents = [each for each in tensors if isinstance(each, Resident)]
    stays = bool(residents) if target is None else target.type == NAME
    if not residents and not stays:
        return function(*args, **kwargs)

    if operation in (aten.copy_, aten._to_copy, aten.to):
        source = args[1] if operation is aten.copy_ else args[0]
        stays = isinstance(args[0], Resident) if operation is aten.copy_ else stays
        _note_transfer(source, stays, kwargs.get("non_blocking"))
    else:
        # CUDA takes a CPU tensor as a scalar, or as an index.
        checked = tensors[:1] if operation in INDEXING else tensors
        if any(not isinstance(each, Resident) and each.ndim for each in checked):
            raise RuntimeError(f"{function} expected all tensors to be on the same device.")
        is_masked = operation in INDEXING and any(t.dtype == torch.bool for t in tensors[1:])
        tally.waits += operation in WAITING or is_masked
    if not function.is_view:
        tally.operations.append(function)

    held_args, held_kwargs = tree_map_only(Resident, lambda each: each.held, (args, kwargs))
    if target is not None:
        held_kwargs["device"] = torch.device("cpu")
    if function is aten.mm.dtype:
        result = held_args[0].to(args[2]) @ held_args[1].to(args[2])
    else:
        result = function(*held_args, **held_kwargs)
    if not stays:
        return result
    wrapped = tree_map_only(torch.Tensor, Resident, result)
    return return_and_correct_aliasing(function, args, kwargs, wrapped)


def _note_transfer(source, to_device, non_blocking):
    size = source.numel() * source.element_size()
    if isinstance(source, Resident) and not to_device:
        tally.waits += 1
        tally.bytes_to_host += size
    elif not isinstance(source, Resident) and to_device:
        tally.waits += bool(source.ndim) and not non_blocking
        tally.largest_upload = max(tally.largest_upload, size)


class Mode(TorchDispatchMode):
    """Sees the operations that create a tensor on the device, which have none as an argument."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return run(function, args, kwargs or {})


# torch.tensor(..., device=) goes round every mode, straight to the device's own kernels.
def _empty_strided(size, stride, dtype=None, **options):
    return Resident(torch.empty_strided(size, stride, dtype=dtype, device="cpu"))


def _copy_from(source, target, non_blocking=False):
    _note_transfer(source, True, non_blocking)
    target.held.copy_(source)
    return target


_kernels = torch.library.Library("aten", "IMPL")
_kernels.impl("empty_strided", _empty_strided, "PrivateUse1")
_kernels.impl("_copy_from", _copy_from, "PrivateUse1")


@contextmanager
def running(**limits):
    """Switch the device on, and yield a fresh `Tally`."""
    global tally
    outer, tally = tally, Tally(**limits)
    try:
        with Mode(), torch.autograd.set_multithreading_enabled(False):
            yield tally
    finally:
        tally = outer
