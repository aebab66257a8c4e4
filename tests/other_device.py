"""A device other than the CPU, for machines that have none.

Within `other_device()` a tensor that is moved to `DEVICE` keeps its numbers, and computes with them. As on a
GPU, it refuses to meet a tensor of the CPU, or to give a NumPy array.
"""

from contextlib import contextmanager

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta")
aten = torch.ops.aten


class _OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = cls._make_wrapper_subclass(cls, values.shape, dtype=values.dtype, device=DEVICE, **layout)
        tensor.numbers = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return _run(function, args, kwargs or {})

    def __deepcopy__(self, memo):
        twin = self.detach().clone().requires_grad_(self.requires_grad)
        twin._is_param = getattr(self, "_is_param", False)
        return memo.setdefault(id(self), twin)

    def tolist(self):
        return self.numbers.tolist()


def _run(function, args, kwargs):
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    is_on_device = any(isinstance(tensor, _OnDevice) for tensor in tensors)
    if function is aten._efficientzerotensor.default:  # torch itself would take such a zero to "meta"
        function = aten.zeros.default
    # torch lets a copy cross devices, and takes indices from the CPU, such as those that it makes of a list.
    may_mix = function.overloadpacket in (aten.copy_, aten.index, aten.index_put, aten._index_put_impl_)
    if is_on_device and not may_mix:
        strays = [tensor for tensor in tensors if not isinstance(tensor, _OnDevice) and tensor.ndim]
        assert not strays, f"{function} meets a tensor of the CPU, of the shape {strays[0].shape}"
    if kwargs.get("device") is not None:
        is_on_device = kwargs["device"] == DEVICE
        kwargs = kwargs | {"device": torch.device("cpu")}

    def numbers_of(value):
        return value.numbers if isinstance(value, _OnDevice) else value

    def on_device(value):
        return _OnDevice(value.resolve_conj()) if isinstance(value, torch.Tensor) else value

    result = function(*tree_map(numbers_of, args), **tree_map(numbers_of, kwargs))
    if function._schema.is_mutable and isinstance(result, torch.Tensor):
        return args[0]
    return tree_map(on_device, result) if is_on_device else result


class _Operations(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return _run(function, args, kwargs or {})


class _Constructors(TorchFunctionMode):
    """torch drops the numbers of a list that goes straight to "meta", so here it goes by way of the CPU."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function is torch.Tensor.__getitem__ and isinstance(args[0], _OnDevice):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            args = (args[0], tuple(torch.tensor(i) if isinstance(i, list | np.ndarray) else i for i in index))
        return function(*args, **kwargs)


@contextmanager
def other_device():
    with _Constructors(), _Operations():
        yield
