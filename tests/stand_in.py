"""A stand-in for a GPU: its tensors hold real numbers, and keep a GPU's rules.

Inside `plugged_in()`, whatever is made on `DEVICE` or moved there is an `OnDevice`. Its numbers
stay in ordinary memory, so it says nothing of a GPU's kernels, memory or speed.
"""

from contextlib import contextmanager

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

DEVICE = torch.device("cpu", 1)  # autocast and fused Adam accept it, and no plain tensor has it
MAY_MIX = {"copy_", "expand_as", "view_as", "_has_compatible_shallow_copy_type"}
READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "nonzero"}


class OnDevice(Tensor):
    """Refuses NumPy, a generator of the CPU's, and any CPU tensor but a scalar or an index."""

    device = DEVICE
    waits = 0  # the calls for which a program would have waited for a GPU

    def __deepcopy__(self, memo):
        copy = self.detach().clone().requires_grad_(self.requires_grad)
        vars(copy).update(vars(self))  # which says whether it is a parameter
        return copy

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), options=None):
        name = function.__name__
        OnDevice.waits += name in READS
        given = [*arguments, *(options or {}).values()]
        given += [item for items in given if isinstance(items, list | tuple) for item in items]
        if name in ("numpy", "__array__"):
            raise TypeError("Can't convert a device's tensor to numpy. Use Tensor.cpu() first.")
        if any(isinstance(item, torch.Generator) for item in given):
            raise RuntimeError("Expected a generator on the device, but found one on the CPU.")
        if name in ("__getitem__", "__setitem__"):
            given = [arguments[0], *arguments[2:]]
        plain = [item for item in given if isinstance(item, Tensor) and not isinstance(item, cls)]
        if name not in MAY_MIX and any(item.ndim or name == "stack" for item in plain):
            raise RuntimeError(f"Expected all tensors of {name} to be on the same device.")
        result = super().__torch_function__(function, types, arguments, options)
        if function == Tensor.grad.__get__ and result is not None:  # torch leaves a gradient plain
            return result.as_subclass(cls)
        return result


class Moves(TorchFunctionMode):
    """Handles each call that names a device, since no `OnDevice` need be among its arguments."""

    def __torch_function__(self, function, types, arguments=(), options=None):
        options = options or {}
        target = options.get("device")
        if function is Tensor.cpu:
            target = "cpu"
            OnDevice.waits += isinstance(arguments[0], OnDevice)
        elif function is Tensor.to:
            places = [getattr(item, "device", item) for item in arguments[1:]]
            target = next((p for p in places if isinstance(p, str | torch.device)), target)
        if target is None or function is torch._C._nn._parse_to:
            return function(*arguments, **options)
        if torch.device(target) == DEVICE and options.get("generator"):
            raise RuntimeError("Expected a generator on the device, but found one on the CPU.")
        with torch._C.DisableTorchFunctionSubclass():
            result = function(*arguments, **options)
            kind = OnDevice if torch.device(target) == DEVICE else Tensor
            return result if type(result) is kind else result.as_subclass(kind)


@contextmanager
def plugged_in():
    # `Module.to` would otherwise put the numbers into the old weights, which keep their class.
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    try:
        with Moves():
            yield DEVICE
    finally:
        torch.__future__.set_overwrite_module_params_on_conversion(False)
