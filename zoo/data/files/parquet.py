"""Parquet, whose columns come with their types."""

from pathlib import Path

import pandas as pd

from zoo.basics.extras import import_extra
from zoo.basics.memory import TooLargeError, require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.bookkeeping import without_bookkeeping
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import index_by_identifiers


def read_parquet(path: Path, notes: Notes, options: Options) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet files")
    try:
        with parquet.ParquetFile(path) as file:
            n_rows, n_columns = file.metadata.num_rows, file.metadata.num_columns
            job = f"A table of {n_rows:,} rows and {n_columns:,} columns"
            require_spare_memory(16 * n_rows * n_columns, job, "split it into shards")
            frame = file.read(use_pandas_metadata=True).to_pandas().rename(columns=str)
    except TooLargeError:
        raise
    except Exception as error:  # Arrow's errors, and pandas's about its own metadata
        raise ValueError(f"it is not a Parquet file, or is cut short or damaged ({error})") from None
    if frame.empty:
        raise ValueError("the file has no values")
    frame = without_bookkeeping(frame, options.wanted(), notes)
    if not any(frame.index.names):
        indexed = index_by_identifiers(frame, notes)
        return indexed if any(indexed.index.names) else frame
    notes.add(f"used as the index, not as data: {some(list(frame.index.names))}")
    return frame
