"""The posterior that a comparison trusts."""

import warnings
from dataclasses import dataclass, field

from sklearn.base import clone

from zoo.data.tables.encoding import count_rows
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
    n_train = count_rows(folds[0].train)
    n_rows = n_train + count_rows(folds[0].test)
    seen = reference.fitted_results().get("n_samples_seen", n_rows)
    if seen not in (n_rows, n_train if len(folds) == 1 else n_rows):
        raise ValueError(
            f"The reference was fitted to {seen:g} rows, but X has {n_rows}; fit it to X, or give its "
            "method as the reference."
        )
    return None if seen == n_rows else 0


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
