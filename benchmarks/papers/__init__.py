"""The experiments of the papers, at full size."""
