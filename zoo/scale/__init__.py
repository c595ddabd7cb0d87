"""The same kernels on data that comes in pieces: a batch at a time, shards on disk, or a Dask cluster."""
