"""The model file: a ZIP of `model.json` and NumPy arrays. docs/file-format.md describes it."""

import hashlib
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator

import zoo
from zoo.basics.memory import require_memory
from zoo.basics.numbers import dtype_name
from zoo.data.files.archives import read_member, require_honest_sizes
from zoo.data.files.decoding import BYTES_A_CHARACTER
from zoo.data.files.writing import atomically
from zoo.data.tables.encoding import Encoding
from zoo.data.text import stored
from zoo.data.text.counting import WordCounter
from zoo.data.text.vectorizers import DictionaryCounter, ScikitCounter, words_in_order
from zoo.estimators import registry
from zoo.estimators.settings import Settings
from zoo.estimators.stages import is_result
from zoo.fitting import custom

FORMAT = "mixture-zoo"
FORMAT_VERSION = 3  # which reads every file of versions 1 and 2 as it is

Arrays = dict[str, np.ndarray]


class Contents(NamedTuple):
    model: str
    written_by: str  # the package's version
    settings: dict[str, object]
    results: dict[str, object]
    n_numbers: int  # in all its arrays
    altered: bool  # since it was saved


def save(estimator: Settings, path: str | PathLike[str]) -> None:
    """Write beside `path` and then rename, so that a failure never harms an older file."""
    name = registry.saved_name(type(estimator))
    settings = estimator.get_params(deep=False)
    settings |= {"dtype": dtype_name(estimator.dtype), "device": str(estimator.device)}
    settings["method"] = custom.without_code(estimator.method)
    if isinstance(dictionary := settings.get("vectorizer"), Mapping):
        settings["vectorizer"] = dict(enumerate(words_in_order(dictionary)))
    if isinstance(estimator.random_state, np.random.Generator | np.random.RandomState):
        settings["random_state"] = None
    arrays: list[np.ndarray] = []
    document: dict[str, object] = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": zoo.__version__,
        "model": name,
        "settings": _pack_each(settings, arrays),
        "results": _pack_each(_results_of(estimator), arrays),
    }
    document["checksum"] = _checksum(document, arrays)
    with atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("model.json", json.dumps(document), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        require_honest_sizes(archive, path.stat().st_size)
        require_memory(
            BYTES_A_CHARACTER * archive.getinfo("model.json").file_size, "It", "use a larger machine"
        )
        document = json.loads(archive.read("model.json"))
        if document["format"] != FORMAT:
            raise ValueError(f"its format is {document['format']!r}")
        if document["version"] > FORMAT_VERSION:
            raise ValueError(f"its format version, {document['version']}, needs a newer mixture-zoo")
        arrays = {name: read_member(archive, name) for name in archive.namelist() if name != "model.json"}
    written = document.pop("checksum", None)
    return Contents(
        document["model"],
        document.get("written_by", "0.1"),
        _unpack_each(document["settings"], arrays),
        _unpack_each(document["results"], arrays),
        sum(array.size for array in arrays.values()),
        bool(written) and written != _checksum(document, arrays.values()),
    )


def _checksum(document: dict[str, object], arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256(json.dumps(document).encode())
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _results_of(estimator: BaseEstimator) -> dict[str, object]:
    return {name: value for name, value in vars(estimator).items() if is_result(name)}


def restore(estimator: BaseEstimator, results: dict[str, object]) -> BaseEstimator:
    if not all(map(is_result, results)):
        raise ValueError("it holds attributes that are not results")
    vars(estimator).update(results)
    return estimator


def _pack_each(values: dict[str, object], arrays: list[np.ndarray]) -> dict[str, object]:
    return {name: _pack(value, arrays) for name, value in values.items()}


def _unpack_each(values: dict[str, object], arrays: Arrays) -> dict[str, Any]:
    return {name: _unpack(value, arrays) for name, value in values.items()}


def _pack(value: object, arrays: list[np.ndarray]) -> object:
    """Plain values stand for themselves. Anything else is an object with one key, which names its type."""
    match value:
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple() | range():
            return [_pack(item, arrays) for item in value]
        case dict():
            return {"mapping": _pack(list(value.items()), arrays)}
        case pd.DataFrame() if not value.index.equals(pd.RangeIndex(len(value))):
            return {"table": _pack([value.reset_index(drop=True), value.index.tolist()], arrays)}
        case pd.DataFrame():
            return {"frame": _pack({name: value[name].to_numpy() for name in value}, arrays)}
        case Encoding():
            return {"encoding": _pack_each({f.name: getattr(value, f.name) for f in fields(value)}, arrays)}
        case WordCounter():
            return {
                "word_counter": [
                    _pack_each(part, arrays) for part in (value.get_params(), _results_of(value))
                ]
            }
        case DictionaryCounter():
            return {"dictionary_counter": value.vocabulary_}
        case ScikitCounter():
            return {"scikit_counter": _pack(value.vectorizer, arrays)}
        case BaseEstimator() if hasattr(value, "get_feature_names_out"):
            return {"vectorizer": _pack_each(stored.describe(value), arrays)}
        case custom.SVI():
            return {"svi": _pack_each(vars(value), arrays)}
        case custom.NUTS():
            return {"nuts": _pack_each(value.options, arrays)}
        case custom.Unsaved():
            return {"code": value.name}
        case torch.Tensor():
            return _pack(value.detach().cpu().numpy(), arrays)
        case pd.Series() | pd.Index() | pd.api.extensions.ExtensionArray():
            return _pack(np.asarray(value), arrays)
        case np.ndarray() if value.dtype == object:
            return {"objects": _pack(value.tolist(), arrays)}
        case np.ndarray():
            arrays.append(value)
            return {"array": f"{len(arrays) - 1}.npy"}
    raise ValueError(f"A {type(value).__name__} cannot be saved in a model file.")


def _label(key: object) -> object:
    return tuple(key) if isinstance(key, list) else key


def _unpack(value: Any, arrays: Arrays) -> Any:
    match value:
        case list():
            return [_unpack(item, arrays) for item in value]
        case {"mapping": pairs}:
            return {_label(key): item for key, item in _unpack(pairs, arrays)}
        case {"table": [frame, index]}:
            return _unpack(frame, arrays).set_axis(pd.Index(list(map(_label, _unpack(index, arrays)))))
        case {"frame": columns}:
            return pd.DataFrame(_unpack(columns, arrays))
        case {"encoding": parts}:
            return Encoding(**_unpack_each(parts, arrays))
        case {"word_counter": [settings, results]}:
            return restore(WordCounter(**_unpack_each(settings, arrays)), _unpack_each(results, arrays))
        case {"dictionary_counter": words}:
            return DictionaryCounter(words_in_order(dict(enumerate(words))))
        case {"scikit_counter": vectorizer}:
            return ScikitCounter(_unpack(vectorizer, arrays))
        case {"vectorizer": parts}:
            return stored.rebuild(**_unpack_each(parts, arrays))
        case {"svi": parts}:
            return custom.with_pyros_guide(custom.SVI(**_unpack_each(parts, arrays)))
        case {"nuts": options}:
            return custom.NUTS(**_unpack_each(options, arrays))
        case {"code": str(name)}:
            return custom.Unsaved(name)
        case {"objects": items}:
            return np.array(items, dtype=object)
        case {"array": name}:
            return arrays[name]
        case dict():
            raise ValueError(f"it holds a value of unknown type, {', '.join(value)}")
    return value
