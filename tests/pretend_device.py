"""A pretend device, which computes on the CPU and keeps the rules by which a GPU refuses to mix devices.

Within `PretendDevice()`, a tensor that is made on `DEVICE` or moved there is tagged, and so is all that is
computed from it. The tag is on the tensor's memory, so that views and parameters share it.
"""

import torch
from torch import Tensor
from torch._C import _functorch
from torch.overrides import TorchFunctionMode

DEVICE = torch.device("privateuseone", 0)  # the type that torch reserves for outside back ends

# These read only the shape of their other tensors, or copy between devices.
MAY_MIX = {"view_as", "expand_as", "reshape_as", "broadcast_tensors", "copy_", "is_same_size", "is_set_to"}
MAY_MIX |= {"_has_compatible_shallow_copy_type", "result_type", "backward"}
INDEXING = {"__getitem__", "__setitem__", "index_put", "index_put_"}
JOINING = {"stack", "cat", "hstack", "vstack", "column_stack"}  # which refuse even a scalar from the CPU
IN_PLACE_OPERATORS = {"__iadd__", "__isub__", "__imul__", "__itruediv__", "__iand__", "__ior__"}


class DeviceError(AssertionError):
    """What a GPU would refuse. It is no RuntimeError, which the code under test might catch."""


def memory_of(tensor):
    while _functorch.is_functorch_wrapped_tensor(tensor):  # under vmap or grad
        tensor = _functorch.get_unwrapped(tensor)
    return tensor.untyped_storage() if tensor.layout == torch.strided else tensor


def is_tagged(tensor):
    return getattr(memory_of(tensor), "on_pretend_device", False)


def tensors_in(value):
    if isinstance(value, Tensor):
        return [value]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [tensor for item in value for tensor in tensors_in(item)]
    return []


def is_pretend(device):
    return torch.device(device).type == DEVICE.type


def move(tensor, to_pretend):
    """Return the tensor itself if it is there already, and otherwise a copy."""
    if is_tagged(tensor) == to_pretend:
        return tensor
    copy = tensor.clone()
    memory_of(copy).on_pretend_device = to_pretend
    return copy


def check_indexing(name, target, index, values=None, *_):
    indices = [each for each in tensors_in(index) if each.dim()]
    if not is_tagged(target) and any(map(is_tagged, indices)):
        raise DeviceError(f"{name}: a tensor on the CPU has an index on the device.")
    is_plain_copy = not indices and not any(isinstance(each, list) for each in _as_tuple(index))
    if isinstance(values, Tensor) and not is_plain_copy:
        check_one_device(name, [target, values], in_place=True)


def _as_tuple(index):
    return index if isinstance(index, tuple) else (index,)


def check_one_device(name, tensors, in_place):
    on_cpu = [each for each in tensors if not is_tagged(each)]
    if len(on_cpu) == len(tensors):
        return
    for each in on_cpu:
        if each.dim() or name in JOINING or (in_place and each is tensors[0]):
            raise DeviceError(f"{name}: a CPU tensor of shape {tuple(each.shape)} meets one on the device.")


class PretendDevice(TorchFunctionMode):
    """It holds only in the thread that enters it, and does not see inside torch's backward pass."""

    def __init__(self):
        super().__init__()
        self.n_operations = 0  # on the device

    def __torch_function__(self, function, types, arguments=(), options=None):
        name, options = function.__name__, dict(options or {})
        if name == "__get__":
            attribute = getattr(function.__self__, "__name__", "")
            if attribute in ("device", "is_cpu") and is_tagged(arguments[0]):
                return DEVICE if attribute == "device" else False
        if name in ("to", "cpu", "type_as"):
            return self._convert(function, arguments, options)

        inputs = tensors_in([arguments, options])
        on_device = any(map(is_tagged, inputs))
        if options.get("device") is not None:
            on_device = is_pretend(options["device"])
            options["device"] = "cpu"
        elif name in ("tensor", "as_tensor"):  # a list of scalars is read into the CPU's memory
            on_device = on_device and isinstance(arguments[0], Tensor)
        elif name in INDEXING:
            check_indexing(name, *arguments)
            on_device = is_tagged(arguments[0])
        elif name.startswith("new_") or name in MAY_MIX:
            on_device = bool(inputs) and is_tagged(inputs[0])
        elif on_device:
            in_place = name in IN_PLACE_OPERATORS or (name.endswith("_") and not name.endswith("__"))
            check_one_device(name, inputs, in_place)

        if on_device and name in ("numpy", "__array__"):
            raise DeviceError("A tensor on the device cannot be read by NumPy.")
        if on_device and torch.Generator in map(type, [*arguments, *options.values()]):
            raise DeviceError(f"{name}: a draw on the device has the CPU's generator.")

        result = function(*arguments, **options)
        if name in ("as_tensor", "asarray") and (result is arguments[0] or not inputs):
            return move(result, on_device)  # it may share the memory of its argument
        if on_device:
            self.n_operations += 1
            shared = [memory_of(each) for each in inputs]
            for memory in map(memory_of, tensors_in(result)):
                if not any(memory is each for each in shared):
                    memory.on_pretend_device = True
        return result

    def _convert(self, function, arguments, options):
        tensor, *others = arguments
        to_pretend = is_tagged(tensor) and function.__name__ != "cpu"
        if options.get("device") is not None:
            to_pretend = is_pretend(options.pop("device"))
        elif others and isinstance(others[0], Tensor):
            to_pretend = is_tagged(others[0])
        elif others and isinstance(others[0], str | torch.device):
            to_pretend = is_pretend(others[0])
            others[0] = "cpu"
        result = function(tensor, *others, **options)
        if result is not tensor:
            memory_of(result).on_pretend_device = is_tagged(tensor)
        return move(result, to_pretend)
