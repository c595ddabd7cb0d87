"""The arguments that every estimator shares, and their checks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from sklearn.base import BaseEstimator
from torch import Tensor

from inference.starts import STARTS
from zoo.basics.arguments import require_choice, require_integer, require_number
from zoo.fitting.methods import Method

DTYPES = {"float64": torch.float64, "float32": torch.float32}


@dataclass(eq=False, repr=False)
class Settings(BaseEstimator):
    """See docs/estimators.md. Estimators are dataclasses, which spares each one a long `__init__`."""

    n_components: Any = 1
    _: KW_ONLY
    method: str = "em"
    init: Any = "kmeans"
    n_init: int = 1
    max_iter: int | None = None
    tol: float | None = None
    batch_size: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    random_state: Any = None
    n_jobs: int | None = None
    device: Any = "cpu"
    dtype: Any = "float64"
    verbose: bool = False

    methods: ClassVar[Mapping[str, Method]]
    _starts: ClassVar[Mapping[str, Any]] = STARTS

    def _check_settings(self) -> None:
        require_choice("method", self.method, self.methods)
        if isinstance(self.init, str):
            require_choice("init", self.init, self._starts)
        self._check_n_components()
        require_integer("n_init", self.n_init)
        require_integer("max_iter", self._setting("max_iter"))
        require_integer("thin", self._setting("thin"))
        require_number("tol", self._setting("tol"))
        if self._method.samples:
            require_integer("burn_in", self._burn_in(), least=0)
            if self._burn_in() >= self._setting("max_iter"):
                raise ValueError(
                    f"burn_in={self.burn_in} leaves no draws; raise max_iter, which includes it."
                )
        if self.batch_size is not None:
            require_integer("batch_size", self.batch_size)
            if self._method.kind != "svi":
                self._require_additive("batch_size")
        if self.n_jobs not in (None, -1):
            require_integer("n_jobs", self.n_jobs)
        try:
            self._tensor(0)
        except (RuntimeError, AssertionError) as error:
            raise ValueError(f"device={self.device!r} cannot be used: {error}") from None

    def _require_additive(self, what: str) -> None:
        """Minibatches, shards and clusters are for the kernels whose statistics add up over the rows."""
        if self._method.kind != "optimiser":
            able = " or ".join(repr(name) for name, each in self.methods.items() if each.kind == "optimiser")
            advice = f"use method {able}" if able else "GaussianMixture does not"
            raise ValueError(
                f"{what} does not go with method={self.method!r}, which needs all the rows; {advice}."
            )

    def _check_n_components(self) -> None:
        require_integer("n_components", self.n_components)

    @property
    def _method(self) -> Method:
        return self.methods[self.method]

    def _setting(self, name: str) -> Any:
        """An argument, or the method's default for it."""
        value = getattr(self, name)
        return getattr(self._method, name) if value is None else value

    def _burn_in(self) -> int:
        return self._setting("max_iter") // 2 if self.burn_in is None else self.burn_in

    def _tensor(self, values: Any) -> Tensor:
        name = dtype_name(self.dtype)
        require_choice("dtype", name, DTYPES)
        return torch.from_numpy(np.array(values, dtype=name)).to(self.device)

    @contextmanager
    def _threads(self) -> Iterator[None]:
        if self.n_jobs in (None, -1):
            yield
            return
        before = torch.get_num_threads()
        torch.set_num_threads(self.n_jobs or before)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def dtype_name(dtype: Any) -> str:
    """The same name for a string, a NumPy type and a torch type."""
    return getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")


def generator_for(random_state: Any) -> torch.Generator:
    """From None, a seed, or one of NumPy's generators. Global random state is never used."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    elif random_state is not None and not isinstance(random_state, np.random.Generator):
        require_integer("random_state", random_state, least=0)
    return torch.Generator().manual_seed(int(np.random.default_rng(random_state).integers(2**62)))
