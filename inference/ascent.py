"""Numerical M-steps, for any differentiable objective of some unconstrained tensors.

An objective is given as `terms` that add up to it. Each is differentiated before the next is made, so that
memory holds one chunk of the data at a time.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

Terms = Callable[[], Iterable[Tensor]]

LINE_SEARCH = 25  # the most evaluations in one
N_PROBES = 6


def ascend(free: Sequence[Tensor], terms: Terms, size: float, n_steps: int) -> float:
    """L-BFGS. It moves `free` in place to the best point that it meets, and returns the gain. `size` is the
    amount of data, which scales the tolerances."""
    optimiser = torch.optim.LBFGS(
        free,
        max_iter=n_steps,
        max_eval=n_steps + LINE_SEARCH,
        tolerance_grad=1e-8,
        tolerance_change=1e-11,
        line_search_fn="strong_wolfe",
    )
    values, best = list[float](), [each.detach().clone() for each in free]

    def loss() -> float:
        optimiser.zero_grad()
        value = _total(terms, -1 / size)
        if not math.isfinite(value + sum(float(each.grad.sum()) for each in free if each.grad is not None)):
            optimiser.zero_grad()  # a wall, from which the line search backs away
            return min(values, default=0.0) + 1e3
        if value < min(values, default=math.inf):
            best[:] = [each.detach().clone() for each in free]
        values.append(value)
        return value

    with torch.enable_grad():
        optimiser.step(loss)
    with torch.no_grad():
        for each, found in zip(free, best, strict=True):
            each.copy_(found)
    return size * (values[0] - min(values)) if values else math.nan


def newton_step(free: Tensor, terms: Terms, rough: Callable[[], Tensor] | None = None) -> float:
    """One step of Newton's method on a vector that starts at zero, in place, and its gain. Unlike L-BFGS it
    does not mind the data's units or correlated parameters, and one step an iteration converges as EM does.

    The curvature is that of `rough`, a cheaper estimate of the objective, if there is one. Its eigenvalues
    are taken by their size, so that the step goes uphill far from a maximum too. A line search makes sure of
    a gain.
    """
    with torch.enable_grad():
        try:
            value = sum(terms(), free.new_zeros(())) if rough is None else rough()
        except torch.linalg.LinAlgError:
            return math.nan
        (gradient,) = torch.autograd.grad(value, free, create_graph=True)
        identity = torch.ones_like(free).diag()
        (hessian,) = torch.autograd.grad(gradient, free, identity, is_grads_batched=True)
        before, gradient = float(value.detach()), gradient.detach()
        if rough is not None:
            before = _total(terms, 1)
            gradient = gradient if free.grad is None else free.grad
    if not math.isfinite(before + float(gradient.sum())):
        return math.nan
    hessian = hessian.double().nan_to_num(0, 0, 0)
    scales = torch.where(hessian.diagonal().abs() > 1e-100, hessian.diagonal().abs().sqrt(), 1)
    sizes, axes = torch.linalg.eigh(hessian / scales.outer(scales))
    sizes = sizes.abs().clamp_min(1e3 * torch.finfo(free.dtype).eps)
    step = (axes @ (axes.T @ (gradient / scales) / sizes) / scales).to(free)
    return _search_line(free, step, terms, before, float(gradient @ step))


def information(terms: Tensor, free: Sequence[Tensor]) -> list[Tensor]:
    """Roughly, the sum over the terms of their squared gradients: the diagonal of the empirical Fisher
    information. The square of a sum with random signs has that mean, and costs one backward pass."""
    signs = (
        2 * torch.randint(2, (N_PROBES, len(terms)), generator=torch.Generator(), device="cpu").to(terms) - 1
    )
    totals = [torch.zeros_like(each) for each in free]
    for sign in signs if terms.requires_grad else ():
        gradients = torch.autograd.grad(terms, free, sign, retain_graph=True, materialize_grads=True)
        totals = [total + each.square() / N_PROBES for total, each in zip(totals, gradients, strict=True)]
    return [total.detach() for total in totals]  # torch 2.6 gives an unused site zeros that have a graph


@torch.no_grad()
def _search_line(free: Tensor, step: Tensor, terms: Terms, before: float, slope: float) -> float:
    """The step is shortened until it gains. One that gains more than a quadratic would is lengthened
    instead."""

    def gain_at(length: float) -> float:
        free.copy_(length * step)
        gain = _total(terms, 1) - before
        return gain if math.isfinite(gain) else -math.inf

    length, gain, rounding = 1.0, gain_at(1.0), torch.finfo(free.dtype).eps * abs(before)
    for _ in range(LINE_SEARCH):
        if gain <= 0 and length * slope > rounding:
            gain = gain_at(length := length / 4)
        elif length >= 1 and gain > 0.55 * slope and (further := gain_at(2 * length)) > gain:
            length, gain = 2 * length, further
        else:
            break
    free.copy_(length * step if gain > 0 else 0 * free.nan_to_num())
    return max(gain, 0.0)


def _total(terms: Terms, factor: float) -> float:
    """Times the factor. Its gradient is added to those of the free tensors, if gradients are on."""
    total = 0.0
    try:
        for term in terms():
            if term.requires_grad:
                (factor * term).backward()
            total += factor * float(term.detach())
    except torch.linalg.LinAlgError:
        return math.nan
    return total
