"""The base of every estimator: the methods that users call."""

import html
import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from functools import partial
from os import PathLike
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from guides.point import Guide
from inference.chains import ChainState
from inference.kernel import BreakdownError
from inference.loop import Step
from inference.svi import Program
from inference.target import Target
from inference.tensors import seeded
from zoo.basics.arguments import require_integer
from zoo.basics.memory import allocation_errors, require_memory
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators import posterior, saving
from zoo.estimators.parts import fit_parts
from zoo.estimators.stages import Stages
from zoo.estimators.summary import summarise
from zoo.estimators.training import FitInterrupted, Training
from zoo.fitting.checkpoints import Checkpoint
from zoo.fitting.cluster import Client, Cluster, current_client, is_dask_array
from zoo.fitting.custom import code_in, name_of_code
from zoo.fitting.job import Job
from zoo.fitting.methods import starting_target
from zoo.fitting.model import P, R
from zoo.fitting.outcome import Outcome
from zoo.fitting.shards import Shards
from zoo.fitting.streaming import absorb
from zoo.modelling.held_out import Scorer

FIRST_ITERATIONS = 10  # of `partial_fit`'s first batch; more would fit the components to its accidents


class Progress(NamedTuple):
    """What `fit` shows its `watch` after each iteration."""

    step: Step
    so_far: Callable[[], "AnyEstimator"]  # makes a copy that predicts from where the fit stands


class Estimator(Stages[R, P]):
    program: ClassVar[Callable[..., None]]  # the model, in Pyro
    aliases: ClassVar[tuple[str, ...]] = ()
    held_out_scorers: ClassVar[Mapping[str, Scorer]]  # by their kind, its own first

    def fit(
        self,
        X: Data,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        checkpoint: str | PathLike[str] | None = None,
        checkpoint_every: float = 30.0,
        client: Client | None = None,
        watch: Callable[[Progress], bool | None] | None = None,
    ) -> Self:
        """Fit the model. If that fails, an earlier fit stays as it was.

        After Ctrl-C the model holds the best state so far, and `zoo.FitInterrupted` is raised.

        Parameters
        ----------
        X : an array, a table, a sparse matrix, texts, `Ratings`, `Shards`, or a Dask array
        checkpoint : path, optional
            The fit's state is written there every `checkpoint_every` seconds. If the file exists the fit goes
            on from it, to the result of an unbroken run. It is removed at the end. If it cannot be written
            there is a warning, and the fit goes on. Only one fit at a time may use it.
        client : distributed.Client, optional
            Share the work among a Dask cluster's workers. For a Dask array the default is the current client.
        watch : function, optional
            Called after each iteration, with the clock stopped. Its argument has the `step`, and `so_far()`
            gives a copy of the model as it stands. If it returns True, the run ends there.
        """
        client = current_client() if client is None and is_dask_array(X) else client
        cluster, work, keeper = None if client is None else Cluster(client), self.unfitted(), None
        if checkpoint is not None:
            self.check_settings()
            for code in code_in(self.method):
                raise ValueError(
                    f"A checkpoint cannot hold the state of {name_of_code(code)}; fit without one."
                )
            settings = self.get_params(deep=False) | {"verbose": None, "model": type(self).__name__}
            keeper = Checkpoint(checkpoint, checkpoint_every, settings, self.random_state)

        def show(step: Step[P]) -> bool:
            return watch is not None and bool(watch(Progress(step, partial(_at, work, step))))

        job = Job(keeper, cluster, None if watch is None else show)
        with keeper or nullcontext(), allocation_errors():
            if keeper is not None:
                work.random_state = keeper.seed
            interrupted = work.run_job(job, X, y, sample_weight).interrupted
            self.__dict__ = vars(work) | {"random_state": self.random_state}
            if interrupted:
                raise FitInterrupted(self, checkpoint if keeper and keeper.is_saved() else None)
            if keeper is not None:
                keeper.remove()
        return self

    def run_job(self, job: Job, X: Data, y: ArrayLike | None, sample_weight: ArrayLike | None) -> Outcome[P]:
        """All the stages of a fit, on an `unfitted()` copy."""
        self.check_settings()
        in_parts = isinstance(X, Shards) or is_dask_array(X)
        if in_parts and self.fit_method.kind == "procedure":  # merging moves rows about, so it needs them all
            X, y = X.whole()[0] if isinstance(X, Shards) else np.asarray(X), None
        elif in_parts:
            self._require_additive("Data in parts")
            with closing(job.executor_for_parts()) as executor, threads(self.n_jobs):
                return fit_parts(self, job, X, y, sample_weight, executor)
        with threads(self.n_jobs):
            training = self.set_up_fit(X, y, sample_weight)
            held = list(self.fitted_results().get("fixed", {}).values())
            job.identify(
                [
                    training.matrix,
                    training.weights,
                    training.codes,
                    training.covariates,
                    held,
                    self.encoding_.features,
                ]
            )
            outcome = self._train(job, training)
            self.adopt_outcome(outcome, float(training.weights.sum()))
            self.finish_fit(training, [run.last.parameters for run in outcome.runs[1:]])
            self._remember(training.rows, outcome.runs[0].last)
        return outcome

    def _train(self, job: Job, training: Training[R]) -> Outcome[P]:
        if job.cluster is not None:
            self._require_additive("A cluster")
        return job.fit(self.model_, training.rows, self.fit_method, training.plan)

    def _remember(self, rows: R, step: Step[P]) -> None:
        if memory := self.model_.remember(rows, step):
            self.guide_state_ = to_arrays(memory)

    @available_if(lambda self: any(method.kind == "optimiser" for method in self.methods.values()))
    def partial_fit(
        self,
        X: Data,
        y: ArrayLike | None = None,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from one more batch of rows, by stepwise EM or stochastic variational inference.

        Unless the model is fitted, the batch settles the columns, levels, vocabulary and classes, so make the
        first one large and varied. `classes`, if given, must all be in it.
        """
        self.check_settings()
        self._require_additive("partial_fit")
        if not self.is_fitted:
            return self._first_batch(X, y, classes, sample_weight)
        before = dict(vars(self))
        try:
            with threads(self.n_jobs):
                self._next_batch(self.set_up_batch(X, y, sample_weight))
        except BaseException as error:
            self.__dict__ = before
            if isinstance(error, BreakdownError):
                raise ValueError(f"The fit broke down: {error}.") from error
            raise
        return self

    def _first_batch(
        self, X: Data, y: ArrayLike | None, classes: ArrayLike | None, sample_weight: ArrayLike | None
    ) -> Self:
        """A short ordinary fit, which settles the encoding and the start."""
        if classes is not None and y is not None and len(absent := pd.Index(classes).difference(np.ravel(y))):
            raise ValueError(
                f"Components start in each class, but the first batch has no {absent[0]!r}; shuffle."
            )
        short = self.unfitted(max_iter=min(FIRST_ITERATIONS, self.fit_plan().max_iter), batch_size=None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.keep_results(short.fit(X, y, sample_weight).fitted_results())
        return self

    def _next_batch(self, batch: Training[R]) -> None:
        began, model, results = time.perf_counter(), self.model_, self.fitted_results()
        if results.get("n_components", self.n_components) != self._n_components:
            raise ValueError(
                f"partial_fit goes on with the {self._n_components} components that the model has."
            )
        seen = results["n_samples_seen"] if "statistics" in results else 0.0
        step = absorb(
            model,
            self.fitted_parameters(),
            self.tensor_maker(self.statistics_) if seen else None,
            seen,
            batch.rows,
        )
        for stale in (
            "draws_",
            "posterior_std_",
            "chain_objectives_",
            "burn_in_",
            "component_occupancy_",
            "reported_chain_",
            "log_ratios_",
            "guide_state_",
        ):
            self.__dict__.pop(stale, None)
        self.keep_results(to_arrays(model.results(step.parameters)))
        self.statistics_, self.n_samples_seen_ = to_numpy(step.statistics), step.seen
        self.data_mark_ = np.nan  # it is no longer a fit to one data set
        self.finish_fit(batch, say=step.rate)
        self._remember(batch.rows, Step(step.parameters, step.objective))
        self.objective_, self.n_iter_, self.converged_ = step.objective, self.n_iter_ + 1, False
        line = self.n_iter_, self.history_["seconds"].iloc[-1] + time.perf_counter() - began, self.objective_
        self.history_ = pd.concat(
            [self.history_, pd.DataFrame([line], columns=self.history_.columns)], ignore_index=True
        )

    def usual_grid(self) -> dict[str, Sequence[object]]:
        """What `zoo.select` tries, for the arguments that it is not told about."""
        return {"n_components": range(1, 10)}

    # Predictions.

    @abstractmethod
    def predict_memberships(self, X: Data) -> np.ndarray:
        """Rows x components, summing to one in each row, even after a fit to labels."""

    def predict_proba(self, X: Data) -> np.ndarray:
        """Each row's memberships or, after a fit to labels, the probability of each class."""
        return self.predict_memberships(X)

    def predict(self, X: Data) -> np.ndarray:
        """The likeliest component of each row, or its likeliest class if the model was fitted to labels."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best] if self.has_classes else best

    def fit_predict(
        self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        X = in_memory(X)
        return self.fit(X, y, sample_weight).predict(X)

    @abstractmethod
    def score_samples(self, X: Data) -> np.ndarray:
        """The log-likelihood of each row, or a lower bound on it."""

    def score(self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean of `score_samples`. Larger is better."""
        scores = self.score_samples(X)
        return float(np.average(scores, weights=row_weights(sample_weight, len(scores))))

    def sample(
        self, n_samples: int = 1, *, random_state: RandomState = None, **options: Data
    ) -> tuple[Data, np.ndarray]:
        """Run the Pyro program forward from the fitted parameters: new rows, and what generated each."""
        check_is_fitted(self)
        require_integer("n_samples", n_samples)
        require_memory(
            16.0 * n_samples * (1 + len(self.weights_)), f"Drawing {n_samples:,} rows", "draw fewer"
        )
        generator = generator_for(self.random_state if random_state is None else random_state)
        with threads(self.n_jobs), seeded(generator):
            return self._simulate(n_samples, **options)

    @abstractmethod
    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]: ...

    # Pyro.

    def pyro_model(self, X: Data, y: ArrayLike | None = None) -> Program:
        """`program`, observing X and any labels. Call it with nothing, or with a minibatch's row numbers.

        After a maximum-likelihood fit its priors are masked. See docs/pyro.md.
        """
        rows = self.encode_rows(X, y)
        return self.model_.at(self.fitted_parameters()).plain_program(rows)

    def pyro_guide(self, X: Data, y: ArrayLike | None = None) -> Guide:
        """The fitted guide for `pyro_model(X, y)`. It is called in the same way, and Pyro's `SVI` can train
        it without changing this estimator."""
        rows, kept = self.encode_rows(X, y), self.fitted_results().get("guide_state", {})
        memory = {
            name: torch.tensor(v, device="cpu") if v.ndim == 0 else self.tensor_maker(v)
            for name, v in kept.items()
        }
        return self.model_.plain_guide(rows, self.fitted_parameters(), memory).registered()

    def target(self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> Target:
        """The posterior on X, for an inference algorithm of your own. Its `initial` is this fit or, if the
        estimator is not fitted, the end of a short run of its kernel. See docs/own-inference.md."""
        work = self.with_results({}, method="nuts", batch_size=None)
        with threads(self.n_jobs):
            if not self.is_fitted:
                training = work.set_up_fit(X, y, sample_weight)
                return starting_target(work.model_, training.rows, training.plan, training.plan.generator())
            rows, parameters = self.set_up_batch(X, y, sample_weight).rows, self.fitted_parameters()
            return Target(work.model_.at(parameters).density(rows, parameters))

    # The posterior.

    draws_ = posterior.Variational("kept")
    posterior_std_ = posterior.Variational("std")
    posterior_table = posterior.table
    interval = posterior.interval

    # Reports.

    @abstractmethod
    def component_table(self) -> pd.DataFrame:
        """A row for each component, with its weight and what sets it apart."""

    def outcome_names(self) -> pd.Index:
        """What the columns of `predict_proba` stand for."""
        if self.has_classes:
            return pd.Index(self.classes_, name="class")
        return pd.RangeIndex(len(self.weights_), name="component")

    def dense_rows(self, X: Data) -> np.ndarray:
        """`encode_matrix` as an array, with NaN in the gaps."""
        matrix = self.encode_matrix(X)
        if self.input_rules.kind != "mixed":
            return matrix.toarray() if sparse.issparse(matrix) else matrix
        cells, rows = matrix.tocoo(), np.full(matrix.shape, np.nan)
        rows[cells.row, cells.col] = cells.data
        return rows

    def summary(self) -> str:
        """What was found, in the data's own names."""
        check_is_fitted(self)
        return summarise(self, self.component_table())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one file, which `zoo.load` opens."""
        check_is_fitted(self)
        saving.save(self, path)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        self.input_rules.tag(tags.input_tags)
        return tags

    def _repr_html_inner(self) -> str:
        """In a notebook, a fitted model shows what it found under scikit-learn's diagram."""
        found = f"<pre>{html.escape(self.summary())}</pre>" if "objective" in self.fitted_results() else ""
        return super()._repr_html_inner() + found

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_inner()}


AnyEstimator: TypeAlias = Estimator[Any, Any]


def _at(estimator: Estimator[R, P], step: Step[P]) -> Estimator[R, P]:
    averaged = step.state.posterior if isinstance(step.state, ChainState) else None
    parameters = step.parameters if averaged is None else averaged.mean
    return estimator.with_results(to_arrays(estimator.model_.results(parameters)))
