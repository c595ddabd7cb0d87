"""Tables whose columns each have a distribution of their own, and whose cells may be missing."""
