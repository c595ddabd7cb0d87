"""The default start: a search for the best optimum. docs/search.md describes it."""
