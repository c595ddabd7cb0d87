"""The base of every estimator: the methods that users call."""

import copy
import html
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import closing
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from inference.executors import OnDisk
from inference.kernel import BreakdownError
from inference.svi import Program
from inference.tensors import seeded
from zoo.basics.arguments import require_integer
from zoo.basics.memory import allocation_errors, require_memory
from zoo.data.tables import checks
from zoo.data.tables.encoding import Encoding
from zoo.estimators import posterior, saving, streaming
from zoo.estimators.parts import fit_parts
from zoo.estimators.settings import generator_for
from zoo.estimators.steps import Fitting
from zoo.fitting.checkpoints import Checkpoint
from zoo.fitting.cluster import Cluster, current_client, is_dask_array
from zoo.fitting.job import FitInterrupted, Job
from zoo.fitting.shards import Shards


class Estimator(Fitting):
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        checkpoint: str | PathLike[str] | None = None,
        checkpoint_every: float = 30.0,
        client: Any = None,
    ) -> Self:
        """Fit the model. If that fails, an earlier fit stays as it was.

        After Ctrl-C the model holds the best state so far, and `zoo.FitInterrupted` is raised.

        Parameters
        ----------
        X : an array, a table, a sparse matrix, texts, `Ratings`, `Shards`, or a Dask array
        checkpoint : path, optional
            The fit's state is written there every `checkpoint_every` seconds. If the file exists the fit goes
            on from it, to the result of an unbroken run. It is removed at the end.
        client : distributed.Client, optional
            Share the work among a Dask cluster's workers. For a Dask array the default is the current client.
        """
        client = current_client() if client is None and is_dask_array(X) else client
        work, job = self._unfitted(), Job(cluster=None if client is None else Cluster(client))
        if checkpoint is not None:
            job.checkpoint = Checkpoint(checkpoint, checkpoint_every, self)
            work.random_state = job.checkpoint.seed
        work._job = job
        with allocation_errors():
            work._fit_any(X, y, sample_weight)
        del work._job
        self.__dict__ = vars(work) | {"random_state": self.random_state}
        if job.stopped is not None:
            raise FitInterrupted(
                self, checkpoint if job.checkpoint and job.checkpoint.path.exists() else None
            )
        if job.checkpoint is not None:
            job.checkpoint.remove()
        return self

    @available_if(lambda self: any(method.kind == "optimiser" for method in self.methods.values()))
    def partial_fit(self, X: Any, y: Any = None, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn from one more batch of rows, by stepwise EM or stochastic variational inference.

        Unless the model is fitted, the batch settles the columns, levels, vocabulary and classes, so make the
        first one large and varied. `classes`, if given, must all be in it.
        """
        self._check_settings()
        self._require_additive("partial_fit")
        try:
            with self._threads():
                if hasattr(self, "weights_"):
                    done = streaming.go_on(copy.copy(self), X, y, sample_weight)
                else:
                    done = streaming.begin(self, X, y, sample_weight, classes)
        except BreakdownError as error:
            raise ValueError(f"The fit broke down: {error}.") from error
        self.__dict__ = dict(vars(done))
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
        require_integer("n_samples", n_samples)
        require_memory(
            16.0 * n_samples * (1 + len(self.weights_)), f"Drawing {n_samples:,} rows", "draw fewer"
        )
        with seeded(generator_for(self.random_state if random_state is None else random_state)):
            return self._simulate(n_samples, **options)

    def interval(self, name: str, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """After a sampler: the central posterior interval of each number of a result, such as "weights"."""
        check_is_fitted(self)
        return posterior.interval(self, name, level)

    def pyro_model(self, X: Any, y: Any = None) -> Program:
        """The Pyro program, observing X. Call it with nothing, or with the row numbers of a minibatch."""
        return self._program(self._data(X, y))

    def pyro_guide(self, X: Any, y: Any = None) -> torch.nn.Module:
        """The guide for `pyro_model(X)`, at the fitted parameters. It is called in the same way."""
        return self._guide(self._data(X, y), self._parameters())

    def summary(self) -> str:
        """What was found, in the data's own names."""
        check_is_fitted(self)
        ending = "" if self._method.samples else ", converged" if self.converged_ else ", not converged"
        components = f"{len(self.weights_)} component{'s' * (len(self.weights_) != 1)}"
        heading = f"{type(self).__name__}, {components}, by {self.method}: {self.n_iter_} iterations{ending}"
        return f"{heading}, {self._objective_name()} {self.objective_:.8g}\n{self._format(self._describe())}"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one file, which `zoo.load` opens."""
        check_is_fitted(self)
        saving.save(self, path)

    def _fit_any(self, X: Any, y: Any, sample_weight: Any) -> None:
        if not isinstance(X, Shards) and not is_dask_array(X):
            self._fit(X, y, sample_weight)
            return
        self._check_settings()
        if self._method.kind == "procedure":  # merging moves rows between fractions, so it needs them all
            self._fit(X.whole()[0] if isinstance(X, Shards) else np.asarray(X), None, sample_weight)
        else:
            with closing(self._job.cluster or OnDisk()) as executor:
                fit_parts(self, X, y, sample_weight, executor)

    def _format(self, table: pd.DataFrame) -> str:
        text = table.select_dtypes(exclude="number").astype(str)
        flush_left = {name: text[name].str.ljust(text[name].str.len().max()) for name in text}
        lines = (
            table.assign(**flush_left).to_string(float_format="{:.4g}".format, justify="left").splitlines()
        )
        return "\n".join(line.rstrip() for line in lines)

    def _planted_data(self, n_rows: int, random_state: int) -> tuple[Any, Any]:
        """X and y, drawn from the model that `_planted` gave."""
        return self.sample(n_rows, random_state=random_state)[0], None

    def _objective_name(self) -> str:
        optimised = self._method.kind in ("optimiser", "svi")
        return (
            "lower bound"
            if optimised and (self.method in ("variational", "fast-variational") or hasattr(self, "alpha_"))
            else "objective"
        )

    def _outcomes(self) -> pd.Index:
        """What the columns of `predict_proba` stand for."""
        if hasattr(self, "classes_"):
            return pd.Index(self.classes_, name="class")
        return pd.RangeIndex(len(self.weights_), name="component")

    def _as(self, results: Mapping[str, np.ndarray], **settings: Any) -> Any:
        """The same fit, with other values for these results and settings."""
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | {f"{name}_": value for name, value in results.items()} | settings
        return other

    def _dense(self, X: Any) -> np.ndarray:
        """Rows x features, with NaN in the gaps."""
        matrix = self._matrix(X)[:, : len(self.encoding_.features)]
        if self._input != "mixed":
            return matrix.toarray() if sparse.issparse(matrix) else matrix
        cells, rows = matrix.tocoo(), np.full(matrix.shape, np.nan)
        rows[cells.row, cells.col] = cells.data
        return rows

    def _repr_html_inner(self) -> str:
        """In a notebook, a fitted model shows what it found under scikit-learn's diagram."""
        found = f"<pre>{html.escape(self.summary())}</pre>" if hasattr(self, "objective_") else ""
        return super()._repr_html_inner() + found

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_inner()}

    def _unfitted(self) -> Self:
        """The same settings, with no results."""
        other = object.__new__(type(self))
        other.__dict__ = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        return other

    def _with(self, **settings: Any) -> Self:
        """The same fit, under other settings."""
        return self._as({}, **settings)

    def _plant(self, n_columns: int, settings: Mapping[str, Any], **results: Any) -> Self:
        """For `_planted`: a fitted model of this class and method, with these results."""
        model = type(self)(len(results["weights"]), **{"method": self.method, **settings})
        model.encoding_ = Encoding(self._input, n_columns)
        for name, value in results.items():
            setattr(model, f"{name}_", np.asarray(value))
        return model
