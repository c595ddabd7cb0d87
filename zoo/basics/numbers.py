"""What the arguments `dtype`, `device` and `random_state` mean."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from zoo.basics.arguments import require_integer
from zoo.basics.cores import threads as threads

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
DTYPES = ("float64", "float32")


@dataclass(frozen=True)
class TensorMaker:
    """Copies numbers into a tensor of a fit's dtype, on its device."""

    dtype: str = "float64"
    device: str | torch.device = "cpu"

    def __call__(self, values: ArrayLike) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=self.dtype)).to(self.device)


def require_float64(device: str | torch.device) -> None:
    """Of the device, whatever the fit's dtype."""
    if str(device).partition(":")[0] == "mps":
        raise ValueError(
            f"device={str(device)!r} cannot be used, since Apple's GPUs have no float64, in which every fit "
            "takes its sums; use device='cpu'."
        )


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
