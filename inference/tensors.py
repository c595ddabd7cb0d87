"""Arithmetic on small frozen dataclasses of tensors, and explicit randomness."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from inference.turns import turn

T = TypeVar("T")


def tree_map(function: Callable[..., Tensor], first: T, *others: T) -> T:
    """Apply `function` to the matching tensors of dataclasses or dicts, which may be nested."""
    tree: Any = first
    if tree is None or isinstance(tree, Tensor | float):
        return function(tree, *others) if isinstance(tree, Tensor) else tree  # type: ignore[return-value]
    mapped = {
        name: tree_map(function, branch, *(_branches(each)[name] for each in others))
        for name, branch in _branches(tree).items()
    }
    return mapped if isinstance(tree, dict) else replace(tree, **mapped)  # type: ignore[return-value]


def leaves(tree: Any) -> list[Tensor]:
    if tree is None or isinstance(tree, Tensor):
        return [] if tree is None else [tree]
    return [leaf for branch in _branches(tree).values() for leaf in leaves(branch)]


def _branches(tree: Any) -> dict[str, Any]:
    return (
        tree if isinstance(tree, dict) else {field.name: getattr(tree, field.name) for field in fields(tree)}
    )


def n_bytes(value: Any) -> int:
    """Of the tensors in any nest of dataclasses and lists."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        return sum(map(n_bytes, value))
    return value.nbytes if isinstance(value, Tensor) else 0


def flatten(tree: Any) -> Tensor:
    return torch.cat([leaf.flatten() for leaf in leaves(tree)])


def unflatten(vector: Tensor, like: T) -> T:
    parts = iter(vector.split([leaf.numel() for leaf in leaves(like)]))
    return tree_map(lambda leaf: next(parts).view(leaf.shape).to(leaf.dtype), like)


def nonzero(values: Tensor) -> Tensor:
    """Non-negative `values`, raised just enough to divide by them or to take their logarithm."""
    return values.clamp_min(torch.finfo(values.dtype).tiny)


def exp_floored_(exponents: Tensor) -> Tensor:
    """`exp` in place, kept far enough from zero that products of two results are never denormal.

    Denormal numbers make the matrix products that follow many times slower.
    """
    return exponents.clamp_(min=-300.0 if exponents.dtype == torch.float64 else -40.0).exp_()


def floor_of(like: Tensor) -> float:
    """A number that is as good as zero, but whose square is not denormal."""
    return 1e-100 if like.dtype == torch.float64 else 1e-18


def new_seed(generator: torch.Generator) -> int:
    return int(torch.randint(2**62, (), generator=generator, device="cpu"))


def shuffled(size: int, generator: torch.Generator, device: Any = "cpu") -> Tensor:
    """Like all draws it is made on the CPU, so that a seed means the same on every device."""
    return torch.randperm(size, generator=generator, device="cpu").to(device)


def uniform(shape: tuple[int, ...], like: Tensor, generator: torch.Generator) -> Tensor:
    """Uniform draws on [0, 1), with the dtype and device of `like`."""
    return torch.rand(shape, generator=generator, dtype=like.dtype, device="cpu").to(like.device)


def normal(shape: tuple[int, ...], like: Tensor, generator: torch.Generator) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=like.dtype, device="cpu").to(like.device)


@contextmanager
def seeded(generator: torch.Generator) -> Iterator[None]:
    """Let Pyro, which draws from torch's global state, follow `generator`; then restore that state.

    Other threads wait for their turn meanwhile.
    """
    with turn(), torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.default_generator.manual_seed(new_seed(generator))
        if torch.cuda.is_available():
            torch.cuda.manual_seed_all(new_seed(generator))
        yield


def log_gamma_draws(shapes: Tensor, generator: torch.Generator) -> Tensor:
    """Logarithms of Gamma(shapes, 1) draws, right even for shapes whose draws would underflow."""
    # torch's public gamma sampler takes no generator.
    boosted = torch._standard_gamma(shapes.cpu() + 1, generator).to(shapes.device)  # noqa: SLF001
    return boosted.log_() + torch.log1p(-uniform(shapes.shape, shapes, generator)) / shapes


def draw_categories(odds: Tensor, generator: torch.Generator) -> Tensor:
    """A column for each row, in proportion to `odds`. A column of odds 0 is never drawn."""
    cumulative = odds.cumsum(1).contiguous()
    targets = (1 - uniform((len(odds), 1), odds, generator)) * cumulative[:, -1:]
    return torch.searchsorted(cumulative, targets)[:, 0]
