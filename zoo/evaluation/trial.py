"""One fit of a comparison, with all that is measured of it."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from zoo.data.text.documents import Texts
from zoo.data.text.vectorizers import counter_for
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.summary import count_components
from zoo.evaluation import by_arviz, posteriors
from zoo.evaluation.budget import Timed, TooSlowError, fit_within
from zoo.evaluation.entries import Entry
from zoo.evaluation.held_out import held_out_rows
from zoo.evaluation.metrics import evaluate_with_errors
from zoo.evaluation.peers import fit_peer
from zoo.evaluation.splits import Split, fit_labels
from zoo.evaluation.uncertainty import Scored

N_CHAINS = 4
CHAIN_SEEDS = 1_000_003  # apart, so that they are not those of the repeats
NOT_MIXED = "The chains have not mixed, so the spreads are unreliable; run them for longer."
UNRELIABLE = f"The approximation misses part of the posterior: pareto_k is above {by_arviz.RELIABLE_K}."


@dataclass
class Trial:
    fit: AnyEstimator
    row: dict[str, float]
    curve: list[dict[str, float]]  # the seconds, with the measures at that time
    notes: list[str]
    scored: Scored | None = None
    variances: dict[str, float] = field(default_factory=dict)  # of the scores on labels, over the rows


@dataclass(frozen=True)
class Task:
    entry: Entry
    seed: int
    split: Split  # whose `test` is None if only the posterior is wanted
    kind: str
    budget: float | None
    halves_seed: int
    reference: AnyEstimator | None = None  # fitted to the same training rows
    diagnosed: bool = False

    def run(self) -> Trial:
        if isinstance(self.split.train, Texts):  # before the clock starts
            self.split.train.counted_by(counter_for(self.entry.estimator.vectorizer, self.split.train))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            trial = self._measured(timed := self._fit())
        said = (each for each in caught if issubclass(each.category, UserWarning))
        trial.notes += [
            str(each.message) for each in said if not (timed.note and each.category is ConvergenceWarning)
        ]
        trial.notes = list(dict.fromkeys(filter(None, [timed.note, *trial.notes])))
        return trial

    @property
    def _training(self) -> tuple[object, object]:
        return self.split.train, fit_labels(self.entry.estimator, self.split.train_labels)

    def _fit(self) -> Timed:
        estimator, budget = (
            clone(self.entry.estimator).set_params(random_state=self.seed),
            self.budget or math.inf,
        )
        if self.entry.peer is None:
            return fit_within(
                estimator, *self._training, budget, self._so_far, weights=self.split.train_weights
            )
        if self.split.train_weights is not None:
            raise ValueError("A peer cannot be given weights, unless they are whole numbers.")
        fit, seconds = fit_peer(self.entry.peer, estimator, *self._training, self.seed)
        note = "It went over the time budget, since a peer cannot be stopped." * (seconds > budget)
        return Timed(fit, seconds, seconds, math.nan, [], note)

    def _so_far(self, fit: AnyEstimator) -> dict[str, float]:
        found = {} if self.split.test is None else {"held_out": self._scored(fit).mean}
        with suppress(ValueError):  # the finished fit will say why
            found |= {} if self.reference is None else posteriors.against(fit, self.reference, spreads=False)
        return found

    def _scored(self, fit: AnyEstimator) -> Scored:
        return Scored.of(
            *held_out_rows(fit, self.split.test, self.halves_seed, self.kind, self.split.test_weights),
            self.split.test_groups,
        )

    def _measured(self, timed: Timed) -> Trial:
        fit, split = timed.fit, self.split
        row = {"components": count_components(fit), "seconds": timed.seconds, "iterations": fit.n_iter_}
        trial = Trial(fit, row | {"peak_mb": timed.peak_mb}, timed.curve, [])
        if split.test is not None:
            trial.scored = self._scored(fit)
            trial.row["held_out"] = trial.scored.mean
        if split.test_labels is not None:
            scores, trial.variances = evaluate_with_errors(
                fit, split.test, split.test_labels, split.test_groups
            )
            trial.row |= scores
        if self.reference is not None:
            try:
                trial.row |= posteriors.against(fit, self.reference)
                trial.notes.append(posteriors.left_out(fit, self.reference))
            except ValueError:
                trial.notes.append("Its results are not like the reference's, so the two were not compared.")
        trial.curve.append(
            {name: trial.row[name] for name in ("seconds", "held_out", "mean_error") if name in trial.row}
        )
        if self.diagnosed and fit.fit_method.samples:
            trial.row |= (mixing := self._mixing(timed))
            trial.notes += [NOT_MIXED] * (not posteriors.has_mixed(mixing))
            trial.notes += ["There was time for only one chain, so r_hat is of its parts."] * (
                mixing["chains"] == 1
            )
        elif self.diagnosed and (ratios := self._log_ratios(fit)) is not None:
            trial.row["pareto_k"] = by_arviz.pareto_k(ratios)
            trial.notes += [UNRELIABLE] * (trial.row["pareto_k"] > by_arviz.RELIABLE_K)
        return trial

    def _log_ratios(self, fit: AnyEstimator) -> np.ndarray | None:
        """Those that would have to be worked out from the rows are left out under weights."""
        return posteriors.log_ratios(fit, *(self._training if self.split.train_weights is None else [None]))

    def _mixing(self, first: Timed) -> dict[str, float]:
        """A lone chain is joined by others, as far as the budget goes. They serve only the diagnostics."""
        chains, left = [first], (self.budget or math.inf) - first.spent
        with suppress(TooSlowError):
            while first.fit.fit_plan().n_init == 1 and len(chains) < N_CHAINS and left > 0.8 * first.seconds:
                other = clone(first.fit).set_params(random_state=self.seed + CHAIN_SEEDS * len(chains))
                chains.append(fit_within(other, *self._training, left, shorten=False))
                left -= chains[-1].spent
        chains = [each for each in chains if each.fit.n_iter_ >= 0.75 * first.fit.n_iter_]
        found = posteriors.worst_mixing([each.fit for each in chains])
        return found | {"ess_per_second": found["effective_draws"] / sum(each.seconds for each in chains)}
