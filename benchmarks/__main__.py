"""Run benchmarks by name, and with --write put their results in the docs."""

import os
import pkgutil
import platform
import re
import time
import warnings
from importlib import import_module
from pathlib import Path

import click
import pandas as pd
import torch

from benchmarks import papers, quality, scale, speed
from benchmarks.common import DOCS, markdown

MODULES = {
    module.name.replace("_", "-"): f"{package.__name__}.{module.name}"
    for package in (speed, quality, scale, papers)
    for module in pkgutil.iter_modules(package.__path__)
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*MODULES, "speed", "quality", "scale", "papers"]))
@click.option("--write", is_flag=True, help="Replace each benchmark's block in docs/ with the results.")
def main(names: tuple[str, ...], write: bool) -> None:
    """Run the named benchmarks or groups of them, or all. Nothing else should be running."""
    warnings.simplefilter("ignore")
    for name, module in MODULES.items():
        if names and name not in names and module.split(".")[1] not in names:
            continue
        began, parts = time.perf_counter(), []
        for part in import_module(module).run():
            parts.append(markdown(part) if isinstance(part, pd.DataFrame) else part)
            print(parts[-1], end="\n\n", flush=True)
        minutes = max(1, round((time.perf_counter() - began) / 60))
        parts.append(f"`make benchmarks ARGS={name}`: {minutes} min on {_hardware()}.")
        if write:
            _write(name, "\n\n".join(parts))


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.machine()
    return f"{torch.get_num_threads()} of the {os.cpu_count()} cores of an {processor} processor"


def _write(name: str, text: str) -> None:
    block = re.compile(rf"(<!-- benchmark {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = [page for page in DOCS.rglob("*.md") if block.search(page.read_text())]
    if len(pages) != 1:
        raise click.ClickException(f"One page in docs/ should have a block for {name}, but {len(pages)} do.")
    pages[0].write_text(block.sub(lambda found: f"{found[1]}{text}\n{found[2]}", pages[0].read_text()))


if __name__ == "__main__":
    main()
