"""The base of every estimator: it holds the data's names and the results, and the maths lives apart."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides.charts import Chart
from inference import loop
from inference.chains import Chain
from inference.data import Rows
from inference.kernel import BreakdownError, Kernel
from inference.starts import STARTS
from inference.svi import Program
from inference.tensors import seeded
from zoo import posterior, saving
from zoo.data import checks
from zoo.data.conversion import to_numpy
from zoo.data.encoding import Encoding, Kind, Matrix
from zoo.settings import Settings, generator_for
from zoo.tiny import TinyProblem

EMPTY_SHARE = 1e-6  # a component with less of the data than this is empty
IDENTICAL_DISTANCE = 1e-4  # relative to the length of the profiles


class Estimator(Settings, ABC):
    """A model fills in the abstract methods; docs/architecture.md says how they fit together."""

    aliases: ClassVar[tuple[str, ...]] = ()
    _input: ClassVar[Kind]
    _score_kind: ClassVar[str]  # held-out scores can be compared only within one kind

    weights_: np.ndarray

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. If that fails, an earlier fit stays as it was."""
        work = copy.copy(self)
        work.__dict__ = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        work._fit(X, y, sample_weight)
        self.__dict__ = dict(vars(work))
        return self

    @abstractmethod
    def predict_proba(self, X: Any) -> np.ndarray:
        """Rows x components, summing to one in each row."""

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest component of each row, or its likeliest class if the model was fitted to labels."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best] if hasattr(self, "classes_") else best

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, y, sample_weight).predict(X)

    @abstractmethod
    def score_samples(self, X: Any) -> np.ndarray:
        """The log-likelihood of each row, or a lower bound on it."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`. Larger is better."""
        scores = self.score_samples(X)
        return float(np.average(scores, weights=checks.row_weights(sample_weight, len(scores))))

    def sample(
        self, n_samples: int = 1, *, random_state: Any = None, **options: Any
    ) -> tuple[Any, np.ndarray]:
        """Run the Pyro program forward from the fitted parameters: new rows, and what generated each."""
        check_is_fitted(self)
        checks.require_integer("n_samples", n_samples)
        with seeded(generator_for(self.random_state if random_state is None else random_state)):
            return self._simulate(n_samples, **options)

    def interval(self, name: str, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """After a sampler: the central posterior interval of each number of a result, such as "weights"."""
        check_is_fitted(self)
        return posterior.interval(self, name, level)

    def pyro_model(self, X: Any) -> Program:
        """The Pyro program, observing X. Call it with nothing, or with the row numbers of a minibatch."""
        return self._program(self._data(X))

    def pyro_guide(self, X: Any) -> torch.nn.Module:
        """The guide for `pyro_model(X)`, at the fitted parameters. It is called in the same way."""
        return self._guide(self._data(X), self._parameters())

    def summary(self) -> str:
        """What was found, in the data's own names."""
        check_is_fitted(self)
        ending = "" if self._method.samples else ", converged" if self.converged_ else ", not converged"
        components = f"{self.n_components} component{'s' * (self.n_components != 1)}"
        heading = f"{type(self).__name__}, {components}, by {self.method}: {self.n_iter_} iterations{ending}"
        return f"{heading}, objective {self.objective_:.8g}\n{self._format(self._describe())}"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one file, which `zoo.load` opens."""
        check_is_fitted(self)
        saving.save(self, path)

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

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Fix the settings that depend on the training data."""

    def _start_space(self, data: Any) -> Rows:
        """The rows as the starts should see them."""
        return data

    def _posterior_program(self, data: Any) -> Any:
        """For NUTS: the program with proper priors and no discrete sites."""
        raise NotImplementedError

    def _posterior_charts(self, data: Any, parameters: Any) -> Mapping[str, Chart]:
        raise NotImplementedError

    def _program_numbers_per_row(self, data: Any) -> float:
        return self.n_components * data.n_columns

    def _tiny_problem(self) -> TinyProblem:
        """For a Gibbs sampler: a problem on which its posterior can be checked."""
        raise NotImplementedError

    def _tighter_bound(self, data: Any, guide: Any) -> tuple[Program, Program] | None:
        """If the kernel bounds a term of the ELBO further: the program and the guide without that bound."""
        return None

    def _planted_data(self, n_rows: int, random_state: int) -> tuple[Any, Any]:
        """X and y, drawn from the model that `_planted` gave."""
        return self.sample(n_rows, random_state=random_state)[0], None

    def _draw(self, driver: Any, step: loop.Step, generator: torch.Generator) -> Any:
        """What a chain summarises of a sweep; `_results` and `_profile` must accept it."""
        return step.parameters

    def _finish(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Add the results that need the training data."""

    def _format(self, table: pd.DataFrame) -> str:
        text = table.select_dtypes(exclude="number").astype(str)
        flush_left = {name: text[name].str.ljust(text[name].str.len().max()) for name in text}
        lines = (
            table.assign(**flush_left).to_string(float_format="{:.4g}".format, justify="left").splitlines()
        )
        return "\n".join(line.rstrip() for line in lines)

    # The fit.

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        matrix, weights = self._prepare(X, y, sample_weight)
        data = self._training_rows(matrix, weights)
        with self._threads():
            driver = self._driver(data)
            try:
                runs = loop.fit(
                    driver,
                    generator_for(self.random_state),
                    max_iter=self._setting("max_iter"),
                    n_init=self.n_init,
                    progress=self.verbose,
                )
            except BreakdownError as error:
                raise ValueError(f"The fit broke down: {error}.") from error
            if isinstance(driver, Chain):
                posterior.store(self, driver, runs)
            else:
                self._store(runs[0].last.parameters)
            self._record(runs)
            self._finish(matrix, weights)
        self.__dict__.pop("_start", None)
        self._warn_about_components()

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        """Check everything, and freeze the encoding."""
        self._check_settings()
        self.encoding_, matrix = Encoding.learn(X, self._input, getattr(self, "vectorizer", None))
        self.n_features_in_ = self.encoding_.n_inputs
        if self.encoding_.names is not None:
            self.feature_names_in_ = np.array(self.encoding_.names, dtype=object)
        self._check_values(matrix)
        weights = checks.row_weights(sample_weight, matrix.shape[0])
        self._calibrate(
            *((matrix, weights) if weights.all() else (matrix[weights > 0], weights[weights > 0]))
        )
        return matrix, weights

    def _training_rows(self, matrix: Matrix, weights: np.ndarray) -> Rows:
        rows, row_weights = self._select_rows(weights)
        if not isinstance(self.init, str):
            start = checks.starting_responsibilities(self.init, len(weights), self.n_components)
            self._start = self._tensor(start[rows])
        matrix = matrix if np.array_equal(rows, np.arange(len(weights))) else matrix[rows]
        checks.require_distinct_rows(matrix, self.n_components)
        return self._rows(matrix, row_weights)

    def _select_rows(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which rows the driver gets, and with what weights. Each copy of a row has its own latent
        variables, so a sampler gets the copies."""
        if not self._method.samples:
            return np.flatnonzero(weights), weights[weights > 0]
        if len(wrong := np.flatnonzero(weights % 1)):
            rule = self._whole_numbers_rule("sample_weight")
            raise ValueError(f"{rule}: row {wrong[0]} has {weights[wrong[0]]:g}.")
        rows = np.repeat(np.arange(len(weights)), weights.astype(int))
        return rows, np.ones(len(rows))

    def _whole_numbers_rule(self, what: str) -> str:
        others = ", ".join(name for name, method in self.methods.items() if not method.samples)
        return f"method={self.method!r} needs whole numbers in {what} (methods that take fractions: {others})"

    def _initial(self, data: Rows, generator: torch.Generator) -> Any:
        if isinstance(self.init, str):
            start = STARTS[self.init](self._start_space(data), self.n_components, generator, self.n_init)
        else:
            start = self._start
        return self._kernel().initialise(data, start)

    def _driver(self, data: Rows) -> loop.Driver:
        driver = self._method.driver(self, data)
        if not self._method.samples:
            return driver
        return Chain(
            driver,
            partial(self._draw, driver),
            self._profile,
            self._setting("max_iter"),
            self._burn_in(),
            self._setting("thin"),
        )

    def _store(self, parameters: Any) -> None:
        for name, value in self._results(parameters).items():
            setattr(self, f"{name}_", to_numpy(value))

    def _record(self, runs: list[loop.Run]) -> None:
        best = runs[0]
        self.history_ = pd.DataFrame(best.history, columns=["iteration", "seconds", "objective"])
        self.objective_, self.n_iter_ = best.last.objective, len(best.history)
        self.converged_ = best.last.converged or self._method.samples
        self.n_failed_ = self.n_init - len(runs)
        if self.n_failed_:
            warnings.warn(
                f"{self.n_failed_} of {self.n_init} starts broke down and were dropped.", stacklevel=4
            )
        if not self.converged_ and self._setting("tol") > 0:
            message = (
                f"{type(self).__name__} did not converge in {self.n_iter_} iterations; raise max_iter or tol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _warn_about_components(self) -> None:
        advice = "; try fewer components or another start."
        empty = self.weights_ < EMPTY_SHARE
        if empty.any():
            warnings.warn(f"Components {np.flatnonzero(empty).tolist()} ended empty{advice}", stacklevel=4)
        used = np.flatnonzero(~empty)
        profile = self._profile(self._parameters()).double().cpu()[used]
        close = torch.cdist(profile, profile) <= IDENTICAL_DISTANCE * profile.norm(dim=1)
        if len(pairs := close.triu(1).nonzero()):
            first, second = used[pairs[0].numpy()]
            warnings.warn(f"Components {first} and {second} ended identical{advice}", stacklevel=4)

    def _matrix(self, X: Any) -> Matrix:
        check_is_fitted(self)
        matrix = self.encoding_.encode(X, type(self).__name__)
        self._check_values(matrix)
        return matrix

    def _data(self, X: Any) -> Any:
        matrix = self._matrix(X)
        return self._rows(matrix, np.ones(matrix.shape[0]))

    def _outcomes(self) -> pd.Index:
        """What the columns of `predict_proba` stand for."""
        if hasattr(self, "classes_"):
            return pd.Index(self.classes_, name="class")
        return pd.RangeIndex(len(self.weights_), name="component")

    def _with(self, **settings: Any) -> Self:
        """The same fit, under other settings."""
        return copy.copy(self).set_params(**settings)

    def _plant(self, n_columns: int, settings: Mapping[str, Any], **results: Any) -> Self:
        """For `_planted`: a fitted model of this class and method, with these results."""
        model = type(self)(len(results["weights"]), **{"method": self.method, **settings})
        model.encoding_ = Encoding(self._input, n_columns)
        for name, value in results.items():
            setattr(model, f"{name}_", np.asarray(value))
        return model
