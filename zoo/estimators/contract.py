"""What a model provides. docs/architecture.md says how the parts fit together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from guides.charts import Chart
from inference import loop
from inference.data import Rows
from inference.kernel import Kernel
from inference.svi import Program
from zoo.data.tables import checks
from zoo.data.tables.encoding import Kind, Matrix
from zoo.estimators.settings import Settings
from zoo.validation.tiny import TinyProblem


class Contract(Settings, ABC):
    aliases: ClassVar[tuple[str, ...]] = ()
    _input: ClassVar[Kind]
    _score_kind: ClassVar[str]  # held-out scores can be compared only within one kind
    # Can fits that differ in `n_components` share `_prepare`, and is EM's objective the bare log-likelihood?
    _set_up_ignores_size: ClassVar[bool] = False

    weights_: np.ndarray

    @property
    def _n_components(self) -> int:
        """`n_components`, or the number that the fit chose if that leaves it open."""
        return getattr(self, "n_components_", self.n_components)

    # What a model provides.

    @abstractmethod
    def _rows(self, matrix: Matrix, weights: np.ndarray) -> Rows:
        """The kernel's data, from values that `_check_values` has passed."""

    @abstractmethod
    def _kernel(self) -> Kernel:
        """The kernel that maximises the ELBO of `_program` under `_guide`."""

    @abstractmethod
    def _program(self, data: Any) -> Program: ...

    @abstractmethod
    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> torch.nn.Module:
        """The guide at these parameters, and at the kernel's per-chunk state if that is given."""

    @abstractmethod
    def _from_sites(self, sites: Mapping[str, Tensor]) -> Any:
        """The kernel's parameters, from the values of the program's sites."""

    @abstractmethod
    def _results(self, parameters: Any) -> dict[str, Tensor]:
        """The fitted attributes, without their underscores. They are all that `_parameters` needs."""

    @abstractmethod
    def _parameters(self) -> Any: ...

    @abstractmethod
    def _profile(self, parameters: Any) -> Tensor:
        """Components x features, on one scale: what tells the components apart."""

    @abstractmethod
    def _memberships(self, X: Any) -> np.ndarray:
        """Rows x components, summing to one, even after a fit to labels."""

    @abstractmethod
    def _simulate(self, n_samples: int) -> tuple[Any, np.ndarray]: ...

    @abstractmethod
    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        """The log-probability of held-out cells or words, and how many there are."""

    @abstractmethod
    def _describe(self) -> pd.DataFrame:
        """A row for each component."""

    @abstractmethod
    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        """A small model like this one with known parameters, how many rows to draw from it, and the
        largest error in each result that sampling noise explains."""

    # What a model may change.

    def _check_values(self, matrix: Matrix) -> None:
        checks.refuse_cells(matrix, self.encoding_.features, np.isinf, "The data must not hold infinity")

    def _learn_labels(self, y: Any, weights: np.ndarray) -> np.ndarray | None:
        """If the model is fitted to labels: set `classes_` and `class_components_` (classes x components,
        True where a component starts in a class), and return each row's class, or -1 where it is
        unknown."""
        return None

    def _labelled(self, data: Any, codes: np.ndarray) -> Any:
        """The rows, with their classes in the form that the kernel takes."""
        return replace(data, labels=self._tensor(self._allowed(codes)))

    def _allowed(self, codes: np.ndarray) -> np.ndarray:
        """Rows x components: True for those of a row's class, or for all if its class is unknown."""
        return self.class_components_[codes] | (codes < 0)[:, None]

    def _own_components(self, data: Any) -> Tensor:
        """`_allowed`, from labelled rows."""
        return data.labels

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Fix the settings that depend on the training data."""

    def _numbers_needed(self, matrix: Matrix, n_components: int) -> float:
        """About how many a fit holds at once. It errs on the low side, so that no job is wrongly refused."""
        n_rows = 0 if self._method.kind == "procedure" else matrix.shape[0]
        return n_components * (5.0 * matrix.shape[1] + 2 * n_rows + n_components)

    def _n_assignments(self, matrix: Matrix, weights: np.ndarray) -> float:
        """How many discrete variables a sampler draws."""
        return float(weights.sum())

    def _before_training(self, data: Any) -> None:
        """Fix the settings that need the kernel's data."""

    def _after_training(self, data: Any, runs: list[loop.Run]) -> None:
        """Add the results that need all the runs."""

    def _after_a_batch(self, data: Any, rate: float) -> None:
        """Bring those results up to date after `partial_fit`, giving the batch this much say."""

    def _start_space(self, data: Any) -> Rows:
        """The rows as the starts should see them."""
        return data

    def _start_key(self) -> Any:
        """Whichever of the model's own settings `_start_space` depends on."""
        return id(self)

    def _posterior_program(self, data: Any) -> Any:
        """For NUTS: the program with proper priors and no discrete sites."""
        raise NotImplementedError

    def _posterior_charts(self, data: Any, parameters: Any) -> Mapping[str, Chart]:
        raise NotImplementedError

    def _program_numbers_per_row(self, data: Any) -> float:
        return self._n_components * data.n_columns

    def _tiny_problem(self) -> TinyProblem:
        """For a Gibbs sampler: a problem on which its posterior can be checked."""
        raise NotImplementedError

    def _tighter_bound(self, data: Any, guide: Any) -> tuple[Program, Program] | None:
        """If the kernel bounds a term of the ELBO further: the program and the guide without that bound."""
        return None

    def _recovered(self, parameters: Any) -> dict[str, Tensor]:
        """The results that `_planted` gives limits for."""
        return self._results(parameters)

    def _usual_grid(self) -> dict[str, list[Any]]:
        """What `zoo.select` tries, for the settings that it is not told about."""
        return {"n_components": list(range(1, 10))}

    def _checkable(self, matrix: Matrix) -> np.ndarray:
        """The rows on which the kernel and the program have the same objective."""
        return np.ones(matrix.shape[0], dtype=bool)

    def _scorers(self) -> dict[str, Callable[[Any, torch.Generator], tuple[float, float]]]:
        """Each kind of held-out score that the model can give, its own first."""
        return {self._score_kind: self._held_out}

    def _continuous(self) -> set[str]:
        """The features whose scores are densities, and not probabilities."""
        return set(self.encoding_.features) if self._input == "real" else set()

    def _probe(self) -> Any:
        """A row that the model can score, to try out a model that has been loaded; or None."""
        return np.zeros((1, len(self.encoding_.features)))

    def _draw(self, driver: Any, step: loop.Step, generator: torch.Generator) -> Any:
        """What a chain summarises of a sweep; `_results` and `_profile` must accept it."""
        return step.parameters

    def _finish(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Add the results that need the training data."""
