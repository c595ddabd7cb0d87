"""The estimator and the data that a command's shared options describe."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from zoo.cli import named
from zoo.cli.options import setting

if TYPE_CHECKING:
    from zoo.cli.aside import Divided
    from zoo.estimators.estimator import Estimator


@dataclass(frozen=True)
class Task:
    model: str
    data: str
    seed: int
    settings: tuple[str, ...]
    stop_words: str | None
    stemmer: str | None
    columns: dict[str, Any]  # how the data is read, and which of its columns are modelled
    weights: str | None = None
    weight_kind: str = "auto"
    components: int | None = None
    method: str | None = None
    covariates: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        own = {field.name: given[field.name] for field in fields(cls) if field.name in given}
        columns = {name: value for name, value in given.items() if name not in own}
        columns["needed"] = [name.strip() for each in own.get("covariates", ()) for name in each.split(",")]
        return cls(**own, columns=columns)

    def estimator(self, model: str | None = None) -> "Estimator":
        """Checked now, since the data may take a while to read."""
        from zoo import WordCounter
        from zoo.estimators import registry

        model = model or self.model
        estimator = registry.find(model)()
        method = None if self.method is None else named.method(self.method)
        given = {"n_components": self.components, "method": method, "random_state": self.seed}
        given["covariates"] = [name.strip() for each in self.covariates for name in each.split(",")] or None
        arguments = {name: value for name, value in given.items() if value is not None}
        arguments |= {"verbose": sys.stderr.isatty(), **dict(map(setting, self.settings))}
        if "vectorizer" in estimator.get_params():
            estimator.set_params(vectorizer=WordCounter(**self._word_settings()))
        elif self._word_settings():
            raise ValueError(f"{model} takes no texts, so --stop-words and --stemmer do not apply.")
        known = estimator.get_params()
        if unknown := [name for name in arguments if name not in known]:
            raise ValueError(f"{model} has no argument {unknown[0]!r}; it has {', '.join(known)}.")
        estimator.set_params(**arguments).check_settings()
        return estimator

    def features_and_labels(self, in_shards: bool = False) -> tuple[Any, Any]:
        from zoo.cli.source import features_and_labels, is_pattern, shards_of

        if is_pattern(self.data):
            shards = shards_of(self.data, **self.columns)
            return (shards, None) if in_shards else shards.whole()
        return features_and_labels(self.data, **self.columns)

    def divided(self, others: Mapping[str, str] | None = None, in_shards: bool = False) -> "Divided":
        """X and y, with the weights and any `others` set aside. Each has the option that named it."""
        import pandas as pd

        from zoo.cli.aside import Divided, divided

        if self.weights is not None or others:
            return divided(self.data, self.weights, self.weight_kind, others or {}, **self.columns)
        if self.weight_kind != "auto":
            raise ValueError("--weight-kind needs --weights.")
        return Divided(*self.features_and_labels(in_shards), None, pd.DataFrame())

    def saved(self, also_given: bool = False) -> "Estimator | None":
        """The model, if it is a file. The data is then read as that model needs it."""
        import zoo

        if not Path(self.model).is_file():
            return None
        if (
            also_given
            or self.covariates
            or self.components
            or self.method
            or self.settings
            or self.stop_words
            or self.stemmer
        ):
            raise ValueError(f"{self.model} is already fitted, so -k, --method and --set do not apply.")
        fitted, columns = zoo.load(self.model), self.columns
        columns["text"] = columns["text"] or fitted.encoding_.text_column
        columns["as_text"] = [*columns["as_text"], *fitted.encoding_.levels]
        covariates = fitted.fitted_results().get("covariate_coding", {"names": []})
        columns["needed"] = [*(fitted.encoding_.names or ()), *covariates["names"]]
        if fitted.encoding_.names and "covariate_coding" not in fitted.fitted_results():
            columns["fitted_on"] = fitted.encoding_.names
        if fitted.encoding_.ratings and Path(self.data).exists():
            columns["format"] = columns["format"] or "ratings"
        return fitted

    def _word_settings(self) -> dict[str, Any]:
        from zoo.basics.notes import Notes
        from zoo.data.files.decoding import read_text
        from zoo.data.text.stop_lists import LANGUAGES, language_of

        settings: dict[str, Any] = {"stemmer": self.stemmer} if self.stemmer else {}
        if self.stop_words in ("english", "none"):
            settings["stop_words"] = None if self.stop_words == "none" else "english"
        elif self.stop_words is not None and Path(self.stop_words).is_file():
            settings["stop_words"] = read_text(Path(self.stop_words), None, Notes()).split()
        elif self.stop_words is not None:
            if language_of(self.stop_words) is None:
                raise ValueError(
                    f"--stop-words takes 'none', a file or one of {', '.join(LANGUAGES)}, "
                    f"not {self.stop_words!r}."
                )
            settings["stop_words"] = self.stop_words
        return settings
