"""Data in several files, of which one at a time is in memory."""

import glob
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from zoo.basics.memory import require_memory
from zoo.data.files.formats import owner_of, plain_name
from zoo.data.files.paths import expanded
from zoo.data.files.readers import read
from zoo.data.files.roles import Roles
from zoo.fitting.pieces import join, n_bytes


class Shards:
    """Files with the same columns, which `fit` takes in place of X. `shards[i]` is one file's (X, y).

    Parameters
    ----------
    paths : a pattern such as "data/*.parquet", or a list of paths
        In any format that `zoo.read` takes, but for ratings. A pattern's files come in the order of their
        names, with numbers counted as numbers. The .vocab and .index files beside a corpus are not shards.
    label, text : str, optional
        The column that is y, and the column whose words are modelled.
    drop, keep : lists of columns
        To leave out, and to model although they are like IDs or dates. The first file settles which are.
    **reading
        Options of `zoo.read`.
    """

    def __init__(
        self,
        paths: str | PathLike[str] | Iterable[str | PathLike[str]],
        *,
        label: str | None = None,
        text: str | None = None,
        drop: Sequence[str] = (),
        keep: Sequence[str] = (),
        **reading: Any,
    ) -> None:
        found = matching(paths) if isinstance(paths, str | PathLike) else list(map(_as_path, paths))
        if not found:
            raise FileNotFoundError(f"No files match {paths}.")
        self.paths = [expanded(path).resolve() for path in found]
        if absent := [path for path in self.paths if not path.is_file()]:
            raise FileNotFoundError(f"There is no file at {absent[0]}.")
        named = [name for name in (label, text, *drop, *keep) if name]
        first = read(self.paths[0], keep=named, **reading)
        if first.attrs["format"] == "ratings":
            raise ValueError("Ratings cannot be sharded; put them in one file.")
        self.roles = Roles.choose(first, label, text, drop, keep)
        needed = [name for name in (label, text, *self.roles.features) if name]
        self.reading = dict(reading)
        self.reading["keep"] = needed  # so that every shard has the columns of the first
        self.description = f"the first is {first.attrs['format']}: {self.roles.describe(first)}"
        self.notes = first.attrs["notes"]

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, number: int) -> tuple[Any, Any]:
        content = read(self.paths[number], **self.reading)
        try:
            return self.roles.apply(content)
        except (KeyError, ValueError) as error:
            raise ValueError(f"{self.paths[number]} lacks columns of the first shard: {error}") from None

    def __repr__(self) -> str:
        return f"<Shards: {len(self)} files; {self.description}>"

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise ValueError(
            "Only `fit` takes shards: go through them with `for X, y in shards`, or use `whole()`."
        )

    def whole(self) -> tuple[Any, Any]:
        """X and y of all the files together, in memory."""
        first = self[0]
        sizes = [path.stat().st_size for path in self.paths]
        require_memory(
            3 * n_bytes(first[0]) * sum(sizes) / sizes[0], "Joining the shards", "use a few of them"
        )
        Xs, ys = zip(first, *(self[number] for number in range(1, len(self))), strict=True)
        return join(Xs), join(ys)


def _as_path(shard: object) -> Path:
    if not isinstance(shard, str | PathLike):
        raise ValueError(
            f"Shards are files, but one is a {type(shard).__name__}. Pass paths. If the parts are in "
            "memory, join them, or give each to `partial_fit`."
        )
    return Path(shard)


def matching(pattern: str | PathLike[str]) -> list[Path]:
    def by_number(name: str) -> list[Any]:
        return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]

    names = glob.glob(str(expanded(pattern)), recursive=True)  # noqa: PTH207
    files = [Path(name) for name in sorted(names, key=by_number) if Path(name).is_file()]
    corpora = {path.with_name(plain_name(path)) for path in files}
    return [path for path in files if owner_of(path) not in corpora]
