"""Finite mixtures: one EM kernel, and a likelihood for each kind of data."""
