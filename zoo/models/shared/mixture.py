"""What every finite mixture shares.

weights ~ Dirichlet(1)
z_i     ~ Categorical(weights)        for each row i
x_i     ~ p(x | component z_i)
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from scipy.special import entr
from sklearn.base import DensityMixin
from torch import Tensor

from guides.charts import Chart
from guides.point import PointGuide
from inference.data import Rows
from inference.loop import Run
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from inference.svi import Program
from zoo.data.tables.conversion import split_missing, to_numpy
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.labels import allot, blank_unknown, encode_labels
from zoo.estimators.estimator import Estimator
from zoo.fitting.methods import EM, NUTS, SVI, Method
from zoo.fitting.together import run_together

SIMULATION_NUMBERS = 2**22
DESCRIBED_COLUMNS = 12  # `summary` shows every column up to this many, and otherwise the telling ones
RULED_OUT = -1e5  # the log-probability of a component of another class

# How a program treats z: "enumerated" by Pyro, "summed" out by hand for NUTS, or "drawn" like any other site.
Mode = Literal["enumerated", "summed", "drawn"]


def mixing_weights(n_components: int, like: Tensor, mode: Mode) -> Tensor:
    """The prior is flat, so for EM it is masked: objectives are then plain log-likelihoods."""
    return pyro.sample("weights", dist.Dirichlet(like.new_ones(n_components)).mask(mode == "drawn"))


def mix(
    weights: Tensor, component: Callable[[Tensor], Any], x: Tensor, batch: Rows, n_rows: int, mode: Mode
) -> None:
    """Draw the component of each row of a minibatch, and observe the row. `component` maps z to p(x | z).

    Pyro can enumerate z only when all rows weigh the same; otherwise it is summed out here.
    """
    scale, rows = batch.weights * n_rows / len(batch), torch.arange(len(batch), device=weights.device)

    def log_label(z: Tensor) -> Any:
        return 0 if batch.labels is None else RULED_OUT * (1 - batch.labels[rows, z])

    with pyro.plate("rows", len(batch)):
        if mode == "summed" or (mode == "enumerated" and (scale != scale[0]).any()):
            every = torch.arange(len(weights), device=weights.device)[:, None]
            log_joint = weights.log()[every] + component(every).log_prob(x) + log_label(every)
            pyro.factor("x", scale * log_joint.logsumexp(0))
            return
        with poutine.scale(scale=scale if mode == "drawn" else float(scale[0])):
            infer = {"enumerate": "parallel"} if mode == "enumerated" else {}
            z = pyro.sample("z", dist.Categorical(weights), infer=infer)
            pyro.sample("x", component(z), obs=x)
            if batch.labels is not None:
                pyro.factor("y", log_label(z))


@dataclass(eq=False, repr=False)
class Mixture(DensityMixin, Estimator):
    _: KW_ONLY
    use_labels: bool | str = "auto"

    methods: ClassVar[Mapping[str, Method]] = {"em": EM, "svi": SVI, "nuts": NUTS}

    score = Estimator.score  # not DensityMixin's, which is empty

    def predict_proba(self, X: Any) -> np.ndarray:
        """The posterior probability of each component or, after a fit to labels, of each class."""
        return self._by_outcome(self._posterior(self._data(X))[0])

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest component of each row or, after a fit to labels, its likeliest class."""
        return self._likeliest(self._data(X))

    def score_samples(self, X: Any) -> np.ndarray:
        """The log-likelihood of each row."""
        data = self._data(X)
        with self._threads():
            return to_numpy(self._kernel().log_likelihoods(self._parameters(), data))

    def bic(self, X: Any) -> float:
        """-2 log-likelihood + parameters x log(rows). Smaller is better."""
        scores = self.score_samples(X)
        return self._penalised("bic", scores.sum(), len(scores))

    def aic(self, X: Any) -> float:
        """-2 log-likelihood + 2 parameters. Smaller is better."""
        scores = self.score_samples(X)
        return self._penalised("aic", scores.sum(), len(scores))

    def icl(self, X: Any) -> float:
        """BIC plus twice the entropy of the responsibilities, so that overlap costs. Smaller is better."""
        responsibilities, scores = self._posterior(self._data(X))
        return self._penalised("bic", scores.sum() - entr(responsibilities).sum(), len(scores))

    def _penalised(self, criterion: str, log_likelihood: float, n_rows: int) -> float:
        return float(-2 * log_likelihood + self.n_parameters_ * (2 if criterion == "aic" else np.log(n_rows)))

    @abstractmethod
    def _likelihood(self) -> Likelihood: ...

    @abstractmethod
    def _program(self, data: Any, mode: Mode | None = None) -> Program:
        """With no mode, the one that goes with the method's kernel: `_mode()`."""

    @abstractmethod
    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        """A chart for each of the program's global sites, centred on these parameters."""

    @abstractmethod
    def _n_component_parameters(self) -> int: ...

    def _mode(self) -> Mode:
        return "enumerated"

    def _kernel(self) -> MixtureEM:
        return MixtureEM(self._likelihood())

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> torch.nn.Module:
        return PointGuide(self._charts(parameters))

    def _posterior_program(self, data: Rows) -> Program:
        return self._program(data, "summed")

    def _posterior_charts(self, data: Rows, parameters: Any) -> Mapping[str, Chart]:
        return self._charts(parameters)

    def _learn_labels(self, y: Any, weights: np.ndarray) -> np.ndarray | None:
        if self.use_labels not in (True, False, "auto"):
            raise ValueError(f"use_labels must be True, False or 'auto', not {self.use_labels!r}.")
        labels = None if y is None else blank_unknown(y)
        partly_known = labels is not None and 0 < pd.isna(labels).sum() < labels.size
        if not (partly_known if self.use_labels == "auto" else self.use_labels):
            return None
        self.classes_, codes = encode_labels(labels, len(weights), type(self).__name__)
        if self.n_components < len(self.classes_):
            raise ValueError(
                f"n_components={self.n_components} is fewer than the {len(self.classes_)} classes of y."
            )
        self.class_components_ = allot(codes, weights, len(self.classes_), self.n_components)
        return codes

    def _train(self, data: Rows) -> list[Run]:
        """Small restarts are quicker side by side."""
        if self.n_init > 1 and (together := run_together([self], data)):
            self._store(together[0][0].last.parameters)
            self._after_training(data, together[0])
            return together[0]
        return super()._train(data)

    def _likeliest(self, data: Rows) -> np.ndarray:
        if hasattr(self, "classes_"):
            return self.classes_[self._class_probabilities(data).argmax(axis=1)]
        return to_numpy(self._kernel().likeliest(self._parameters(), data))

    def _memberships(self, X: Any) -> np.ndarray:
        return self._posterior(self._data(X))[0]

    def _class_probabilities(self, data: Any) -> np.ndarray:
        return self._by_outcome(self._posterior(data)[0])

    def _by_outcome(self, responsibilities: np.ndarray) -> np.ndarray:
        return responsibilities @ self.class_components_.T if hasattr(self, "classes_") else responsibilities

    def _posterior(self, data: Rows) -> tuple[np.ndarray, np.ndarray]:
        with self._threads():
            responsibilities, log_likelihood = self._kernel().posterior(self._parameters(), data)
        return to_numpy(responsibilities), to_numpy(log_likelihood)

    def _finish(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.labels_ = self._likeliest(self._rows(matrix, weights))
        self.n_parameters_ = len(self.weights_) - 1 + self._n_component_parameters()

    def _placeholders(self, n_rows: int) -> Rows:
        """Rows for the program to overwrite."""
        return self._rows(np.zeros((n_rows, len(self.encoding_.features))), np.ones(n_rows))

    def _forward(self, data: Rows, given: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """New values for these rows, and their components."""
        program = poutine.condition(poutine.uncondition(self._program(data, "drawn")), given)
        nodes = poutine.trace(program).get_trace().nodes
        return nodes["x"]["value"], nodes["z"]["value"]

    def _simulate(self, n_samples: int) -> tuple[Any, np.ndarray]:
        sites = {name: chart(chart.origin) for name, chart in self._charts(self._parameters()).items()}
        n_columns = len(self.encoding_.features)
        block = max(256, SIMULATION_NUMBERS // n_columns**2)
        parts = [
            self._forward(self._placeholders(n), sites)
            for n in np.diff([*range(0, n_samples, block), n_samples])
        ]
        rows, components = (to_numpy(torch.cat(part)) for part in zip(*parts, strict=True))
        return rows.reshape(n_samples, n_columns), components

    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        matrix = self._matrix(X)
        data = self._rows(matrix, np.ones(matrix.shape[0]))
        return float(self._posterior(data)[1].sum(dtype=float)), self._n_observed(matrix, data)

    def _n_observed(self, matrix: Matrix, data: Any) -> float:
        return float(np.prod(matrix.shape) - split_missing(matrix)[1].nnz)

    def _describe(self) -> pd.DataFrame:
        table = self._describe_components().rename_axis("component")
        if hasattr(self, "classes_"):
            table.insert(
                0, "class", self.classes_[self.class_components_.argmax(axis=0)], allow_duplicates=True
            )
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    def _describe_components(self) -> pd.DataFrame:
        means = self._means()
        table = pd.DataFrame(means, columns=self.encoding_.features)
        if table.shape[1] <= DESCRIBED_COLUMNS:
            return table
        telling = np.argsort(-self._standardised(means - self.weights_ @ means), axis=1, kind="stable")[:, :8]
        return pd.DataFrame({"above average in": [", ".join(table.columns[row]) for row in telling]})

    def _means(self) -> np.ndarray:
        return self.means_

    def _standardised(self, differences: np.ndarray) -> np.ndarray:
        """Differences between means, on a scale that the columns share."""
        return differences
