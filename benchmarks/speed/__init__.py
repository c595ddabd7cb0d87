"""Each figure is a ratio to a peer in the same run, with the same data, threads and precision."""
