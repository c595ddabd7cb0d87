"""A driver's state as plain values and tensors, which `torch.load(weights_only=True)` can read back.

Dataclasses and named tuples are rebuilt field by field, so no code that a file names is ever called. Guides,
optimisers and Pyro's sampler are "live": they hold functions, so they are started afresh and then given
their saved numbers.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.distributions.constraints import Constraint

_PLAIN = (type(None), bool, int, float, str)


@dataclass
class Packer:
    set_aside: Callable[[Any], str]  # stores the value of a future apart from the rest, and names it
    has_live: bool = False

    def pack(self, value: Any) -> Any:
        """Anything but a plain value becomes a tuple, whose first item says what it is."""
        match value:
            case np.generic():
                return value.item()
            case Tensor():
                return value.detach()
            case np.ndarray():
                return "array", torch.from_numpy(value.copy(order="K"))
            case _ if isinstance(value, _PLAIN):
                return value
            case tuple() if hasattr(value, "_fields"):
                return "record", _name(value), self._each(value._asdict())  # type: ignore[attr-defined]
            case list() | tuple():
                return "list" if isinstance(value, list) else "tuple", list(map(self.pack, value))
            case dict():
                return "dict", [(self.pack(key), self.pack(item)) for key, item in value.items()]
            case _ if hasattr(value, "result"):
                return "future", self.set_aside(value.result())
            case _ if is_dataclass(value):
                return (
                    "record",
                    _name(value),
                    self._each({f.name: getattr(value, f.name) for f in fields(value)}),
                )
        self.has_live = True
        if isinstance(value, torch.nn.Module | torch.optim.Optimizer):
            return "module", value.state_dict()
        if isinstance(value, Constraint) or type(value).__module__.startswith("pyro."):
            numbers = {name: item for name, item in vars(value).items() if not callable(item)}
            return "live", self._each(numbers)
        raise TypeError(f"A {type(value).__name__} cannot be kept in a checkpoint.")

    def _each(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self.pack(value) for name, value in values.items()}


def unpack(packed: Any, fetch: Callable[[str], Any], like: Any = None) -> Any:
    """`like` is a fresh state of the same run, whose live parts are taken over. Without it they are None."""
    if not isinstance(packed, tuple):
        return packed
    match packed:
        case ("array", tensor):
            return tensor.cpu().numpy()
        case ("list" | "tuple" as kind, items):
            return (list if kind == "list" else tuple)(unpack(item, fetch) for item in items)
        case ("dict", pairs):
            keyed = ((unpack(key, fetch), item) for key, item in pairs)
            return {key: unpack(item, fetch, (like or {}).get(key)) for key, item in keyed}
        case ("future", name):
            return fetch(name)
        case ("record", name, parts):
            return _record(
                name, {key: unpack(item, fetch, getattr(like, key, None)) for key, item in parts.items()}
            )
        case ("module", state) if like is not None:
            like.load_state_dict(state)
        case ("live", parts) if like is not None:
            vars(like).update(
                {key: unpack(item, fetch, getattr(like, key, None)) for key, item in parts.items()}
            )
    return like


def _name(value: Any) -> str:
    return f"{type(value).__module__}:{type(value).__name__}"


def _record(name: str, parts: dict[str, Any]) -> Any:
    module, _, title = name.partition(":")
    kind = vars(sys.modules[module])[title]  # only what this process has already defined
    if issubclass(kind, tuple):
        return tuple.__new__(kind, (parts[key] for key in kind._fields))
    if not is_dataclass(kind) or parts.keys() != {field.name for field in fields(kind)}:
        raise ValueError(f"{name} is not a record with these fields")
    record = object.__new__(kind)  # type: ignore[arg-type]
    vars(record).update(parts)
    return record
