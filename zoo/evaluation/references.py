"""The posterior that a comparison trusts."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from sklearn.base import clone

from zoo.estimators import posterior
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.evaluation import posteriors
from zoo.evaluation.entries import Field, Way, under
from zoo.evaluation.peers import as_peer
from zoo.evaluation.splits import Split, fit_labels
from zoo.evaluation.trial import N_CHAINS

REFERENCE_SEEDS = 7_000_003  # beyond the rows' own, so that a row does not repeat one of its chains


@dataclass(frozen=True)
class References:
    # By the number of the estimator and the fold; a fold of None stands for all the rows.
    fits: dict[tuple[int, int | None], AnyEstimator] = field(default_factory=dict)
    about: str = ""

    @property
    def of_all_rows(self) -> bool:
        return any(fold is None for _, fold in self.fits)


def references_for(
    reference: Way | AnyEstimator | None, field: Field, folds: list[Split], random_state: int
) -> References:
    """Two posteriors can be compared only on the same rows."""
    if reference is None:
        return References()
    if as_peer(reference, field.bases[0]) is not None:
        raise ValueError("A peer has no posterior draws, so it cannot be the reference.")
    fits: dict[tuple[int, int | None], AnyEstimator]
    if isinstance(reference, Estimator) and reference.is_fitted:
        posterior.require_draws(reference)
        fits = {(base, _fold_of(reference, folds)): reference for base in range(len(field.bases))}
    else:
        way = field.ways.get(reference, reference) if isinstance(reference, str) else reference
        fits = {
            (base, fold): _fitted(under(estimator, way), split, random_state + REFERENCE_SEEDS)
            for base, estimator in enumerate(field.bases)
            for fold, split in enumerate(folds)
        }
    return References(fits, _about(list({id(fit): fit for fit in fits.values()}.values())))


def _fold_of(reference: AnyEstimator, folds: list[Split]) -> int | None:
    """None if it was fitted to all the rows, and 0 if to the training rows of the only split."""
    split, results = folds[0], reference.fitted_results()
    parts = [
        reference.training_of(*part)
        for part in (
            (split.train, split.train_labels, split.train_weights),
            (split.test, split.test_labels, split.test_weights),
        )
    ]
    n_train, n_rows = np.cumsum([part.weights.sum() for part in parts])
    seen = float(results.get("n_samples_seen") or n_rows)
    to_all = bool(np.isclose(seen, n_rows))
    if not (to_all or (len(folds) == 1 and np.isclose(seen, n_train))):
        raise ValueError(
            f"The reference was fitted to {seen:g} rows, but X has {n_rows:g}; fit it to X, or give its "
            "method as the reference."
        )
    mark = sum(part.mark for part in parts[: 1 + to_all])
    if not np.isclose(results.get("data_mark", mark), mark, rtol=1e-9):
        raise ValueError(
            "The reference was fitted to other rows than X; fit it to X, or give its method as the reference."
        )
    return None if to_all else 0


def _fitted(estimator: AnyEstimator, split: Split, seed: int) -> AnyEstimator:
    fit = clone(estimator).set_params(random_state=seed)
    if fit.fit_method.samples and (plan := fit.fit_plan()).n_init == 1:
        fit.set_params(n_init=N_CHAINS, init="search" if plan.searches else fit.init)
    posterior.require_draws(fit.fit(split.train, fit_labels(fit, split.train_labels), split.train_weights))
    return fit


def _about(fits: list[AnyEstimator]) -> str:
    name = fits[0].method_name
    if not fits[0].fit_method.samples:
        return f"The reference is {name}."
    each = [posteriors.worst_mixing([fit]) for fit in fits]
    r_hat, size = max(found["r_hat"] for found in each), min(found["effective_draws"] for found in each)
    about = f"The reference is {name}, with an r_hat of {r_hat:.2f} and {size:.0f} effective draws"
    if all(map(posteriors.has_mixed, each)):
        return f"{about}."
    warnings.warn(
        about := f"{about}. It has not mixed, so mean_error and sd_ratio are unreliable; run it for longer.",
        stacklevel=4,
    )
    return about
