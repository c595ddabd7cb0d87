"""Classifiers that keep all their restarts, and average their predictions."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from inference.loop import Run
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.estimator import Estimator


@dataclass(eq=False, repr=False)
class Classifier(ClassifierMixin, Estimator):
    """The fitted attributes are those of the best restart, and `restarts_` has the others'."""

    _: KW_ONLY
    average_restarts: bool = True

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_`."""
        data = self._data(X)
        return np.mean(
            [each._class_probabilities(data) for each in map(self._as, [{}, *self.restarts_])], axis=0
        )

    @abstractmethod
    def _class_probabilities(self, data: Any) -> np.ndarray:
        """From this one restart."""

    def _for_prediction(self, data: Any) -> dict[str, np.ndarray]:
        """Further results that one restart needs, from the training rows."""
        return {}

    def _after_training(self, data: Any, runs: list[Run]) -> None:
        averaging = self.average_restarts and hasattr(self, "classes_")  # components do not match up
        others = [self._results(run.last.parameters) for run in runs[1:] if averaging]
        self.restarts_ = [{name: to_numpy(value) for name, value in results.items()} for results in others]
        for results in self.restarts_:
            results |= self._as(results)._for_prediction(data)
        self.__dict__ |= {f"{name}_": value for name, value in self._for_prediction(data).items()}

    def _after_a_batch(self, data: Any, rate: float) -> None:
        """Only the best restart goes on."""
        self.restarts_ = []
        for name, value in self._for_prediction(data).items():
            setattr(self, f"{name}_", (1 - rate) * getattr(self, f"{name}_") + rate * value)
