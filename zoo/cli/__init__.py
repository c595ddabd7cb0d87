"""The `zoo` command. Its modules import the library inside their functions, so that `--help` is quick."""

import codecs
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

import zoo
from zoo.basics.extras import MissingExtraError
from zoo.basics.memory import SMALLER_FIT
from zoo.cli import (
    compare,
    fit,
    keeping,
    models,
    options,
    predict,
    report,
    select,
    show,
    tables,
    tutorials,
    validate,
)

BAD_INPUT = 2
INTERRUPTED = 130


@click.group(
    commands=[
        each.command
        for each in (models, show, fit, predict, select, tables, validate, compare, report, tutorials)
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(zoo.__version__, prog_name="mixture-zoo")
def group() -> None:
    """Fit, validate and compare mixture and mixed-membership models.

    MODEL is a name from `zoo list`. DATA is a file, a folder of texts, a quoted pattern for
    shards such as 'parts/*.csv', or a data set's name.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gets one line, and no traceback."""
    os.environ.setdefault(
        "ARROW_DEFAULT_MEMORY_POOL", "system"
    )  # its own reserves a gigabyte of any `ulimit`
    with warnings.catch_warnings(), _escaping_output():
        warnings.showwarning = _show_warning
        try:
            # On Windows, Click would turn even a quoted pattern for shards into many arguments.
            return group.main(arguments, "zoo", standalone_mode=False, windows_expand_args=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return 0
        except click.ClickException as error:
            return _fail(error.format_message())
        except click.Abort as abort:
            if "zoo.estimators" in sys.modules and isinstance(stopped := abort.__cause__, zoo.FitInterrupted):
                keeping.rescue(stopped)
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (ValueError, OSError, MemoryError, MissingExtraError) as error:
            from zoo.data.tables.encoding import ColumnError

            hint = " See --label, --drop and --text." * isinstance(error, ColumnError)
            return _fail(f"{error}{hint}" or f"There is not enough memory; {SMALLER_FIT}.")


@contextmanager
def _escaping_output() -> Iterator[None]:
    """Letters that the output's encoding lacks are written as escapes, and a note says how to see them."""
    escaped = False

    def escape(error: UnicodeError) -> tuple[str | bytes, int]:
        nonlocal escaped
        escaped = True
        return codecs.backslashreplace_errors(error)

    if isinstance(sys.stdout, io.TextIOWrapper) and not options.prints_unicode():
        codecs.register_error("zoo-escape", escape)
        sys.stdout.reconfigure(errors="zoo-escape")
    yield
    if escaped:
        click.echo(
            f"Note: letters that {sys.stdout.encoding} lacks are written as escapes; "
            "to see them, set the environment variable PYTHONIOENCODING to utf-8",
            err=True,
        )


def _fail(message: str) -> int:
    click.echo(f"Error: {' '.join(message.split())}", err=True)
    return BAD_INPUT


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
