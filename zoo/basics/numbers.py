"""What the arguments `dtype`, `device`, `n_jobs` and `random_state` mean."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from zoo.basics.arguments import require_integer

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
DTYPES = ("float64", "float32")


@dataclass(frozen=True)
class TensorMaker:
    """Copies numbers into a tensor of a fit's dtype, on its device."""

    dtype: str = "float64"
    device: str | torch.device = "cpu"

    def __call__(self, values: ArrayLike) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=self.dtype)).to(self.device)


def dtype_name(dtype: object) -> str:
    """The same name for a string, a NumPy type and a torch type."""
    return dtype.__name__ if isinstance(dtype, type) else str(dtype).removeprefix("torch.")


def generator_for(random_state: RandomState) -> torch.Generator:
    """From None, a seed, or one of NumPy's generators. Global random state is never used."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    elif random_state is not None and not isinstance(random_state, np.random.Generator):
        require_integer("random_state", random_state, least=0)
    return torch.Generator().manual_seed(int(np.random.default_rng(random_state).integers(2**62)))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """None and -1 leave torch's own number of threads."""
    if n_jobs is None or n_jobs == -1:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(n_jobs or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
