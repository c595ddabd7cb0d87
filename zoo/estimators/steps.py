"""The steps of a fit, from the user's data to the results."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference import loop
from inference.chains import Chain
from inference.data import Rows
from inference.executors import InMemory
from inference.kernel import BreakdownError
from inference.starts import within_classes
from inference.tensors import flatten
from zoo.basics.memory import SMALLER_FIT, require_memory
from zoo.data.tables import checks
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Encoding, Matrix
from zoo.data.tables.labels import known_codes, require_known
from zoo.estimators import posterior
from zoo.estimators.contract import Contract
from zoo.estimators.settings import generator_for
from zoo.fitting.job import Job
from zoo.fitting.methods import optimiser_driver

HISTORY = pd.Index(["iteration", "seconds", "objective"])
EMPTY_SHARE = 1e-6  # a component with less of the data than this is empty
IDENTICAL_DISTANCE = 1e-4  # relative to the length of the profiles


class Fitting(Contract):
    _start: Any  # during a fit: the start that the user gave, for the rows that take part
    _watch: Any = None  # during a comparison: called with the model and each step
    _job = Job()  # `fit` brings its own

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        matrix, weights = self._prepare(X, y, sample_weight)
        self._job.identify([matrix, weights, self._codes, self.encoding_.features])
        data = self._training_rows(matrix, weights)
        with self._threads():
            self._complete(self._train(data), matrix, weights)

    def _complete(self, runs: list[loop.Run], matrix: Matrix, weights: np.ndarray) -> None:
        self._keep_statistics(runs[0], float(weights.sum()))
        self._finish(matrix, weights)
        self._conclude(runs)

    def _conclude(self, runs: list[loop.Run]) -> None:
        self._record(runs)
        for name in ("_start", "_codes"):
            self.__dict__.pop(name, None)
        self._warn_about_components()

    def _keep_statistics(self, run: loop.Run, weight: float) -> None:
        """For `partial_fit` to go on from."""
        if self._method.kind == "optimiser":
            self.statistics_, self.n_samples_seen_ = to_numpy(flatten(run.last.state.statistics)), weight

    def _train(self, data: Rows) -> list[loop.Run]:
        """Run the method, and store its results."""
        self._before_training(data)
        runs = self._run(self._driver(data))
        self._after_training(data, runs)
        return runs

    def _run(self, driver: loop.Driver) -> list[loop.Run]:
        watch = None if self._watch is None else partial(self._watch, self)
        options = {"max_iter": self._setting("max_iter"), "n_init": self.n_init, "progress": self.verbose}
        try:
            runs = self._job.run(driver, generator_for(self.random_state), watch=watch, **options)
        except BreakdownError as error:
            raise ValueError(f"The fit broke down: {error}.") from error
        if isinstance(driver, Chain):
            posterior.store(self, driver, runs)
        else:
            self._store(runs[0].last.parameters)
        return runs

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        """Check everything, and freeze the encoding."""
        self._check_settings()
        self.encoding_, matrix = Encoding.learn(X, self._input, getattr(self, "vectorizer", None))
        self._require_room(matrix, weights := checks.row_weights(sample_weight, matrix.shape[0]))
        self.n_features_in_ = self.encoding_.n_inputs
        if self.encoding_.names is not None:
            self.feature_names_in_ = np.array(self.encoding_.names, dtype=object)
        self._check_values(matrix)
        if self._input in ("counts", "binary"):
            self._check_counts(matrix)
        self._codes = self._learn_labels(y, weights)
        self._calibrate(
            *((matrix, weights) if weights.all() else (matrix[weights > 0], weights[weights > 0]))
        )
        return matrix, weights

    def _check_counts(self, matrix: Matrix) -> None:
        names = self.encoding_.features
        if self._method.samples and self._input == "counts":
            checks.refuse_cells(matrix, names, lambda x: x % 1 > 0, self._whole_numbers_rule("X"))
        if self.encoding_.counter is None:
            checks.warn_of_constants([names[column] for column in checks.constant_columns(matrix)])

    def _require_room(self, matrix: Matrix, weights: np.ndarray) -> None:
        """Before anything of the size of the fit is made."""
        n_components = 1 if self.n_components is None else int(np.sum(self.n_components, dtype=object))
        checks.require_enough_rows(matrix.shape[0], n_components)
        size = f"{n_components:,} components to {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns"
        n_numbers, advice = self._numbers_needed(matrix, n_components), SMALLER_FIT
        if self._method.samples:  # it has a latent variable for each copy of a row or a word
            n_numbers += 8 * self._n_assignments(matrix, weights)
        if self._method.samples or self._method.kind == "collapsed-variational":
            n_numbers += self._numbers_for_each_cell() * n_components * matrix.size
            advice = "use fewer components, or a method that holds less, such as 'em' or 'variational'"
        require_memory(n_numbers * self._tensor(0).element_size(), f"Fitting {size} by {self.method}", advice)

    def _numbers_for_each_cell(self) -> int:
        """And component: NUTS differentiates through all the data at once."""
        return {"nuts": 4, "collapsed-variational": 1}.get(self._method.kind, 0)

    def _training_rows(self, matrix: Matrix, weights: np.ndarray) -> Rows:
        rows, row_weights = self._select_rows(weights)
        if not isinstance(self.init, str):
            start = checks.starting_responsibilities(self.init, len(weights), self._n_components)
            self._start = self._tensor(start[rows])
        matrix = matrix if np.array_equal(rows, np.arange(len(weights))) else matrix[rows]
        checks.require_distinct_rows(matrix, getattr(self, "n_components_", self.n_components or 1))
        data = self._rows(matrix, row_weights)
        return data if self._codes is None else self._labelled(data, self._codes[rows])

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
        return self._kernel().initialise(data, self._starting_responsibilities(data, generator))

    def _starting_responsibilities(self, data: Rows, generator: torch.Generator) -> Tensor:
        if not isinstance(self.init, str):
            return self._start
        start = partial(self._starts[self.init], generator=generator, n_init=self.n_init)
        if data.labels is None:
            return start(self._start_space(data), self._n_components)
        return within_classes(start, self._start_space(data), self._own_components(data))

    def _driver(self, data: Rows) -> loop.Driver:
        cluster = self._job.cluster
        if cluster is not None or (self.batch_size and self._method.kind == "optimiser"):
            self._require_additive("A cluster")
            executor, n_parts = (InMemory(), 1) if cluster is None else (cluster, cluster.n_threads())
            self._job.hold_in(executor)
            return optimiser_driver(self, data, executor, n_parts, generator_for(self.random_state))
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
        history = pd.DataFrame(dict(enumerate(map(np.array, zip(*best.history, strict=True)))), copy=False)
        history.columns, self.history_ = HISTORY, history
        self.objective_, self.n_iter_ = best.last.objective, len(best.history)
        stopped = self._job.stopped
        self.converged_ = best.last.converged or (self._method.samples and not stopped)
        self.n_failed_ = len(stopped.failures) if stopped else self.n_init - len(runs)
        if self.n_failed_:
            warnings.warn(
                f"{self.n_failed_} of {self.n_init} starts broke down and were dropped.", stacklevel=7
            )
        if not self.converged_ and self._setting("tol") > 0 and not stopped:
            message = (
                f"{type(self).__name__} did not converge in {self.n_iter_} iterations; raise max_iter or tol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=7)

    def _warn_about_components(self) -> None:
        advice = "; try fewer components or another start."
        empty = self.weights_ < EMPTY_SHARE
        if empty.any():
            warnings.warn(f"Components {np.flatnonzero(empty).tolist()} ended empty{advice}", stacklevel=7)
        used = np.flatnonzero(~empty)
        profile = to_numpy(self._profile(self._parameters()))[used].astype(float, copy=False)
        squares = (products := profile @ profile.T).diagonal()
        close = squares[:, None] + squares - 2 * products <= IDENTICAL_DISTANCE**2 * squares
        if len(pairs := np.argwhere(np.triu(close, 1))):
            first, second = used[pairs[0]]
            warnings.warn(f"Components {first} and {second} ended identical{advice}", stacklevel=7)

    def _matrix(self, X: Any) -> Matrix:
        check_is_fitted(self)
        matrix = self.encoding_.encode(X, type(self).__name__)
        self._check_values(matrix)
        return matrix

    def _training_matrix(self, X: Any, y: Any) -> Matrix:
        """For more rows to fit, once the encoding is frozen."""
        if y is not None and hasattr(self, "classes_"):
            require_known(y, self.classes_)
        return self._matrix(X)

    def _data(self, X: Any, y: Any = None) -> Any:
        matrix = self._matrix(X)
        return self._labelled_rows(matrix, np.ones(matrix.shape[0]), y)

    def _labelled_rows(self, matrix: Matrix, weights: np.ndarray, y: Any) -> Any:
        data = self._rows(matrix, weights)
        if y is None or not hasattr(self, "class_components_"):
            return data
        return self._labelled(data, known_codes(y, self.classes_, len(data)))
