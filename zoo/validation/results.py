"""Check that a fit's results are usable, and that they agree with one another and with the training rows."""

import numpy as np
import torch

from inference.groups import GroupedRows
from zoo.data.tables.conversion import to_arrays, to_numpy
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.supervised import SupervisedEstimator
from zoo.modelling.mixture import MixtureModel
from zoo.models.hierarchical import TreeClustering
from zoo.validation.check import Check, Lines, Skip, apart, largest
from zoo.validation.subject import Subject

TIE = 1e-6  # two probabilities that are closer than this are equal
SINGLE_MISLABELLED = 0.01  # the share of the rows that rounding may give another label in float32
CLASS_SHARE_ERROR = 1e-3


def check_sound(subject: Subject) -> Check:
    """Check that the fitted values are finite and fit together, and that the weights are shares."""
    results = subject.fit.fitted_results()
    names = [
        name for name, value in results.items() if isinstance(value, np.ndarray) and value.dtype.kind == "f"
    ]
    wrong = [f"{name}_" for name in names if np.isnan(results[name]).any()]
    try:
        own = subject.model.results(subject.exact.fitted_parameters())
        wrong += [
            f"{name}_"
            for name, value in own.items()
            if not value.isfinite().all() and f"{name}_" not in wrong
        ]
    except (ValueError, RuntimeError, IndexError, ArithmeticError) as error:
        return Check("sound results", 1.0, 0.0, f"they do not fit together: {error}")
    weights = subject.fit.weights_
    if not wrong and ((weights < 0).any() or abs(weights.sum() - 1) > 1e-4):
        return Check("sound results", 1.0, 0.0, f"weights_ should be shares, but sum to {weights.sum():.6g}")
    return Check(
        "sound results", len(wrong), 0.0, f"not finite: {', '.join(wrong)}" if wrong else "all are finite"
    )


def check_results(subject: Subject) -> Lines:
    """Check the results that the fit's objective does not depend on."""
    fit, results = subject.fit, subject.fit.fitted_results()
    if results.get("fixed"):
        yield _fixed_numbers(subject)
    yield _row_weights(subject)
    yield _record(subject)
    if isinstance(subject.model, MixtureModel) and "statistics" in results.get("guide_state", {}):
        yield _of_the_variational_posterior(subject, subject.model)
    elif "draws" not in results:  # the mean of a function of the draws is not that function of their mean
        yield _derived_results(subject)
    if isinstance(fit, MixtureEstimator) and results.get("n_iter"):
        yield from _labels(subject, fit)
    if isinstance(fit, SupervisedEstimator):
        yield from _class_coefficients(subject, fit)


def _fixed_numbers(subject: Subject) -> Check:
    """The other checks leave these where they find them."""
    results = subject.fit.fitted_results()
    error = largest(
        np.nanmax(np.abs(results[name] - own) / (1 + np.abs(own))) for name, own in results["fixed"].items()
    )
    return Check(
        "the fixed numbers", error, subject.own_precision, "the results against the argument `fixed`"
    )


def _row_weights(subject: Subject) -> Check:
    """Every other check takes the rows as the method gets them. A sampler gets copies in place of weights."""
    rows, given = subject.rows, subject.weights
    taken = to_numpy(rows.member_weights if isinstance(rows, GroupedRows) else rows.weights)
    expected = np.ones(round(given.sum())) if subject.fit.fit_method.samples else given[given > 0]
    error = np.abs(taken / expected - 1).max() if len(taken) == len(expected) else np.inf
    detail = "those that the method gets, against sample_weight"
    return Check("the rows' weights", float(error), subject.precision, detail)


def _record(subject: Subject) -> Check:
    """Check the results that only count or repeat something else."""
    fit, results = subject.fit, subject.fit.fitted_results()
    pairs: dict[str, tuple[object, object]] = {}
    if "history" in results:
        pairs["n_iter_ and history_"] = fit.n_iter_, fit.history_["iteration"].iloc[-1]
    if "history" in results and fit.fit_method.kind != "procedure":  # whose history is of its passes
        pairs["objective_ and history_"] = fit.objective_, fit.history_["objective"].iloc[-1]
    if "chain_objectives" in results:
        pairs["chain_objectives_ and history_"] = fit.chain_objectives_[0].dropna(), fit.history_["objective"]
    if "n_components" in results:
        pairs["n_components_ and weights_"] = results["n_components"], len(fit.weights_)
    # A file with no fingerprint is from a version that counted some models' parameters differently.
    if isinstance(subject.model, MixtureModel) and "row_fingerprint" in results:
        pairs["n_parameters_ and the model"] = fit.n_parameters_, subject.model.n_parameters()
    if isinstance(fit, TreeClustering) and _bic_is_of_the_fit(subject, fit):
        listed = fit.bic_.set_index("n_components")["bic"].get(len(fit.weights_), np.nan)
        penalty = fit.model_.n_parameters() * np.log(fit.n_samples_seen_)
        pairs["bic_ and objective_"] = listed, penalty - 2 * fit.objective_
    wrong = [name for name, pair in pairs.items() if not _are_close(*pair, subject.own_precision)]
    detail = f"these disagree: {'; '.join(wrong)}" if wrong else "its counts, history and objective agree"
    return Check("the fit's record", len(wrong), 0.0, detail)


def _bic_is_of_the_fit(subject: Subject, fit: TreeClustering) -> bool:
    """Whether the fit is the cut of the tree that `bic_` lists, with nothing done to it since."""
    return subject.is_training_data and not fit.polish and "refinement" not in fit.fitted_results()


def _are_close(first: object, second: object, precision: float) -> bool:
    ours, theirs = np.asarray(first, float), np.asarray(second, float)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, precision, 0, equal_nan=True)


def _of_the_variational_posterior(subject: Subject, model: MixtureModel) -> Check:
    statistics = subject.exact.tensor_maker(subject.fit.guide_state_["statistics"])
    parameters = model.kernel().estimate(model.unflattened(statistics))
    name, error = _furthest(subject, to_arrays(model.results(parameters)))
    detail = f"against those of its variational posterior; {name}_ is furthest"
    return Check("the fit's results", error, subject.own_precision, detail)


def _derived_results(subject: Subject) -> Check:
    """Some results, such as a covariance beside its precision, are functions of the program's sites."""
    fit = subject.fit
    name, error = _furthest(subject, to_arrays(fit.model_.results(fit.fitted_parameters())))
    detail = f"against those that its parameters give; {name}_ is furthest"
    return Check("derived results", error, subject.own_precision, detail)


def _furthest(subject: Subject, expected: dict[str, np.ndarray]) -> tuple[str, float]:
    """Return the name of the result that is furthest from its expected value, and its relative error."""
    results, errors = subject.fit.fitted_results(), {}
    for name in expected.keys() & results.keys():
        errors[name] = np.inf
        if np.shape(results[name]) == expected[name].shape:
            errors[name] = _apart(results[name], expected[name])
    return max(sorted(errors), key=errors.__getitem__), largest(errors.values())


def _apart(ours: np.ndarray, theirs: np.ndarray) -> float:
    """`apart`, for arrays of any layout."""
    return apart(torch.from_numpy(np.array(ours, order="C")), torch.from_numpy(np.array(theirs, order="C")))


def _labels(subject: Subject, fit: MixtureEstimator) -> Lines:
    """Compare `labels_` with each row's likeliest outcome. In another order only the counts can agree."""
    fingerprint = fit.fitted_results().get("row_fingerprint")
    in_order = fingerprint == subject.own.row_fingerprint
    if not (in_order or subject.is_training_data):
        yield Skip("the fit's labels", "these are not known to be the rows that labels_ belongs to")
        return
    probabilities = _outcome_probabilities(subject, fit)
    n_rows, n_outcomes = probabilities.shape
    codes = fit.outcome_names().get_indexer(np.ravel(fit.labels_))
    limit = SINGLE_MISLABELLED if subject.single else 0.0
    if len(codes) != n_rows or (codes < 0).any():
        yield Check("the fit's labels", 1.0, limit, "labels_ should name a component or a class for each row")
        return
    likeliest = probabilities >= probabilities.max(axis=1, keepdims=True) - TIE
    wrong = 1 - likeliest[np.arange(n_rows), codes].mean()
    if in_order or wrong <= limit:
        yield Check("the fit's labels", wrong, limit, "the share of labels_ that are not the row's likeliest")
        return
    surplus = (np.bincount(codes, minlength=n_outcomes) - likeliest.sum(axis=0)).clip(min=0).sum()
    order = "are in another order" if fingerprint else "may be in another order"
    detail = f"only how often each label occurs, since the rows {order}"
    yield Check("the fit's labels", surplus / n_rows, limit, detail)
    if fingerprint is None:
        yield Skip("each row's label", "its file does not say in what order the training rows were")


def _outcome_probabilities(subject: Subject, fit: MixtureEstimator) -> np.ndarray:
    """Rows x outcomes under the best restart. Within a group of rows, the members' weights matter."""
    rows = fit.set_up_batch(subject.X, None, subject.weights).rows
    shares = fit.model_.kernel().posterior(fit.fitted_parameters(), rows)[0]
    by_row = to_numpy(shares[rows.group] if isinstance(rows, GroupedRows) else shares)
    return by_row @ fit.class_components_.T if fit.has_classes else by_row


def _class_coefficients(subject: Subject, fit: SupervisedEstimator) -> Lines:
    """Check a classifier's `coef_` and `intercept_`, which are not in the program.

    A logistic regression with a free intercept predicts each class's share of its training rows exactly.
    """
    if not fit.refit:
        error = largest([_apart(fit.coef_, fit.eta_), abs(fit.intercept_).max()])
        yield Check("the classes' coefficients", error, subject.own_precision, "coef_ against eta_")
        return
    codes = subject.training.codes
    if codes is None or not subject.is_training_data:
        yield Skip("the classes' coefficients", "these are not known to be its training rows and labels")
        return
    weights = subject.weights * (codes >= 0)
    shares = np.bincount(codes.clip(min=0), weights, len(fit.classes_)) / weights.sum()
    if not shares.all():
        yield Skip("the classes' coefficients", "a class has no weight, so the regression was not fitted")
        return
    predicted = np.average(fit.predict_proba(subject.X), axis=0, weights=weights)
    detail = "the mean of predict_proba, against each class's share of the labelled rows"
    yield Check("the classes' coefficients", np.abs(predicted - shares).max(), CLASS_SHARE_ERROR, detail)
