"""From the arguments of `compare` to the rows of its table."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from zoo.basics.arguments import require_choice
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.estimators.registry import name_of
from zoo.evaluation.peers import Peer, as_peer
from zoo.fitting.custom import MethodChoice, name_of_code

Contender: TypeAlias = AnyEstimator | Peer | BaseEstimator
Way: TypeAlias = MethodChoice | Peer | BaseEstimator | Mapping[str, object]  # the last holds arguments


class Entry(NamedTuple):
    model: str
    method: str
    estimator: AnyEstimator  # what is fitted or, for a peer, what holds its results
    base: int  # which of the zoo's estimators it came from, or is set beside
    peer: Peer | None = None


class Field(NamedTuple):
    entries: list[Entry]
    bases: list[AnyEstimator]
    ways: dict[str, Way]
    left_out: dict[str, str]


def field_of(
    estimators: Contender | Iterable[Contender] | Mapping[str, Contender],
    methods: Way | Iterable[Way] | Mapping[str, Way] | None,
) -> Field:
    lone = not isinstance(estimators, Iterable)
    listed = estimators.values() if isinstance(estimators, Mapping) else estimators
    given: list[object] = list(listed) if isinstance(listed, Iterable) else [listed]
    bases = [each for each in given if isinstance(each, Estimator)]
    peers = [None if isinstance(each, Estimator) else _peer(each, bases) for each in given]
    holders = cast(
        "list[AnyEstimator]", [peer.model if peer else each for each, peer in zip(given, peers, strict=True)]
    )
    names = list(map(str, estimators)) if isinstance(estimators, Mapping) else _names(holders, peers)
    left_out: dict[str, str] = {}
    if methods is None and lone and bases:
        own = bases[0]
        usual = [name for name, method in own.methods.items() if method.kind != "nuts"]
        methods = usual if own.method in usual else [own.method, *usual]
        left_out = {name: "it is slow, so ask for it by name" for name in own.methods if name not in methods}
    ways, entries = _named(methods), list[Entry]()
    for name, holder, peer in zip(names, holders, peers, strict=True):
        if peer is not None:
            entries.append(Entry(name, repr(peer), holder, 0, peer))
            continue
        base = next(number for number, each in enumerate(bases) if each is holder)
        for label, way in ({holder.method_name: holder.method} if methods is None else ways).items():
            if (rival := as_peer(way, holder)) is None:
                entries.append(Entry(name, label, under(holder, way), base))
            elif base == 0 or (
                isinstance(way, Peer) and way.model is None
            ):  # or else it would be the same fit
                entries.append(Entry(name, label, rival.model or holder, base, rival))
    if not entries:
        raise ValueError("There is nothing to compare: no estimators, or no methods.")
    return Field(entries, bases or holders[:1], ways, left_out)


def under(estimator: AnyEstimator, way: Way) -> AnyEstimator:
    """A copy with this method, or these arguments."""
    if isinstance(way, Estimator):
        return clone(way)
    settings = dict(way) if isinstance(way, Mapping) else {"method": way}
    method = settings.get("method", estimator.method)
    if isinstance(method, str) and method != "nuts":
        require_choice(f"A method of {type(estimator).__name__}", method, estimator.methods)
    copy = clone(estimator).set_params(**settings)
    copy.check_method()
    keeps_batches = copy.fit_method.kind in ("svi", "optimiser") or method == estimator.method
    return copy if keeps_batches or "batch_size" in settings else copy.set_params(batch_size=None)


def _peer(thing: object, bases: list[AnyEstimator]) -> Peer:
    if (peer := as_peer(thing, bases[0] if bases else None)) is None:
        raise TypeError(
            f"Expected one of the zoo's estimators, such as zoo.LDA(10), but got {thing!r}. "
            "scikit-learn's Gaussian "
            "mixtures, LDA and NMF go in as they are, and anything else through zoo.Peer."
        )
    return peer


def _named(methods: Way | Iterable[Way] | Mapping[str, Way] | None) -> dict[str, Way]:
    if isinstance(methods, Mapping):
        return {str(name): way for name, way in methods.items()}
    listed = (
        []
        if methods is None
        else methods
        if isinstance(methods, Iterable) and not isinstance(methods, str)
        else [methods]
    )
    ways: dict[str, Way] = {}
    for way in listed:
        name = first = _name_of_way(way)
        while name in ways:
            name = f"{first} {sum(each.startswith(first) for each in ways) + 1}"
        ways[name] = way
    return ways


def _name_of_way(way: Way) -> str:
    if isinstance(way, Mapping):
        return " ".join(
            name_of_code(value) if name == "method" else f"{name}={value}" for name, value in way.items()
        )
    if isinstance(way, Estimator):
        return way.method_name
    peer = way if isinstance(way, Peer) else as_peer(way, None)
    return name_of_code(way) if peer is None else repr(peer)


def _names(estimators: list[AnyEstimator], peers: list[Peer | None]) -> list[str]:
    """Each model's name, with the plain settings that tell it from the others of its class."""
    names = []
    for estimator, peer in zip(estimators, peers, strict=True):
        alike = (
            other
            for other, theirs in zip(estimators, peers, strict=True)
            if (theirs is None) == (peer is None)
        )
        others = [other.get_params(deep=False) for other in alike if type(other) is type(estimator)]
        telling = [
            f"{name}={value!s}"
            for name, value in estimator.get_params(deep=False).items()
            if name not in ("method", "n_components") and np.isscalar(value)
            if any(not np.isscalar(other[name]) or other[name] != value for other in others)
        ]
        names.append(" ".join([name_of(type(estimator)), *telling]))
    return names
