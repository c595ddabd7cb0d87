"""A driver's state as values that JSON can hold, and arrays of numbers.

Dataclasses and named tuples are rebuilt field by field, so no code that a file names is ever called. Guides,
optimisers, targets and Pyro's sampler are "live": they hold functions, so they are started afresh and then
given their saved numbers.
"""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from itertools import chain, repeat
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import torch
from torch import Tensor
from torch.distributions.constraints import Constraint

Packed: TypeAlias = "bool | int | float | str | list[Packed] | dict[str, Packed] | None"


@runtime_checkable
class Stateful(Protocol):
    """A module, an optimiser or a target."""

    def state_dict(self) -> Mapping[str, object]: ...
    def load_state_dict(self, state: object, /) -> object: ...


@dataclass
class Packer:
    store: Callable[[np.ndarray], str]  # stores an array, and names it
    set_aside: Callable[[object], str]  # stores the value of a future apart from the rest, and names it
    has_live: bool = False
    # By their addresses. Each tensor is held, so that no other can come to have its address.
    _stored: dict[tuple[int, torch.dtype], tuple[str, Tensor]] = field(default_factory=dict)

    def pack(self, value: object) -> Packed:
        """Anything but a plain value becomes a list, whose first item says what it is."""
        match value:
            case np.generic():
                return self.pack(value.item())
            case None | bool() | int() | float() | str():
                return value
            case Tensor():
                return self._tensor(value.detach())
            case np.ndarray():
                return ["array", self.store(value)]
            case tuple() if hasattr(value, "_asdict"):
                return ["record", _name(value), self._each(value._asdict())]
            case list() | tuple():
                return ["list" if isinstance(value, list) else "tuple", list(map(self.pack, value))]
            case dict():
                return ["dict", list(map(self.pack, value)), list(map(self.pack, value.values()))]
            case _ if hasattr(value, "result"):
                return ["future", self.set_aside(value.result())]
            case _ if is_dataclass(value):
                parts = {each.name: getattr(value, each.name) for each in fields(value)}
                return ["record", _name(value), self._each(parts)]
        self.has_live = True
        if isinstance(value, Stateful):
            return ["stateful", self.pack(value.state_dict())]
        if isinstance(value, Constraint) or type(value).__module__.startswith("pyro."):
            numbers = {name: item for name, item in vars(value).items() if not callable(item)}
            return ["live", self._each(numbers)]
        raise TypeError(f"A {type(value).__name__} cannot be kept in a checkpoint.")

    def _each(self, values: Mapping[str, object]) -> Packed:
        return {name: self.pack(value) for name, value in values.items()}

    def _tensor(self, value: Tensor) -> Packed:
        """As a view of its memory, since the layout sets the order of sums, and so their rounding."""
        memory = value.untyped_storage()
        if (key := (memory.data_ptr(), value.dtype)) not in self._stored:
            whole = value.as_strided((memory.nbytes() // value.element_size(),), (1,), 0)
            self._stored[key] = self.store(whole.cpu().numpy()), value
        view: list[Packed] = [[*value.shape], [*value.stride()], int(value.storage_offset())]
        return ["tensor", self._stored[key][0], str(value.device), *view]


@dataclass
class Unpacker:
    load: Callable[[str], np.ndarray]  # the inverses of a packer's `store` and `set_aside`
    fetch: Callable[[str], object]
    _loaded: dict[str, Tensor] = field(default_factory=dict)

    def unpack(self, packed: Packed, like: object = None) -> object:
        """`like` is a fresh state of the same run, whose live parts are taken over. Without it they are
        None."""
        match packed:
            case None | bool() | int() | float() | str():
                return packed
            case ["tensor", str(name), str(device), list(shape), list(strides), int(offset)]:
                if name not in self._loaded:
                    self._loaded[name] = torch.from_numpy(self.load(name)).to(device, copy=True)
                return self._loaded[name].as_strided(_integers(shape), _integers(strides), offset).detach()
            case ["array", str(name)]:
                return self.load(name)
            case ["list" | "tuple" as kind, list(items)]:
                likes = chain(like if isinstance(like, list | tuple) else (), repeat(None))
                return (list if kind == "list" else tuple)(map(self.unpack, items, likes))
            case ["dict", list(keys), list(items)]:
                fresh = like if isinstance(like, dict) else {}
                pairs = zip(map(self.unpack, keys), items, strict=True)
                return {key: self.unpack(item, fresh.get(key)) for key, item in pairs}
            case ["future", str(name)]:
                return self.fetch(name)
            case ["record", str(name), dict(parts)]:
                return _record(name, self._each(parts, like))
            case ["stateful" | "live", _] if like is None:
                return None
            case ["stateful", state] if isinstance(like, Stateful):
                like.load_state_dict(self.unpack(state))
                return like
            case ["live", dict(parts)]:
                vars(like).update(self._each(parts, like))
                return like
        raise ValueError("it holds a value of an unknown kind")

    def _each(self, parts: Mapping[str, Packed], like: object) -> dict[str, object]:
        return {name: self.unpack(item, getattr(like, name, None)) for name, item in parts.items()}


def _integers(values: list[Packed]) -> list[int]:
    if len(whole := [value for value in values if isinstance(value, int)]) < len(values):
        raise ValueError("a tensor's sizes are not integers")
    return whole


def _name(value: object) -> str:
    return f"{type(value).__module__}:{type(value).__name__}"


def _record(name: str, parts: dict[str, object]) -> object:
    module, _, title = name.partition(":")
    kind = vars(sys.modules[module])[title]  # only what this process has already defined
    if issubclass(kind, tuple):
        return tuple.__new__(kind, (parts[key] for key in kind._fields))
    if not is_dataclass(kind) or parts.keys() != {each.name for each in fields(kind)}:
        raise ValueError(f"{name} is not a record with these fields")
    record = object.__new__(kind)  # type: ignore[arg-type]
    vars(record).update(parts)
    return record
