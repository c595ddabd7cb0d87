"""Held-out scores, validation against Pyro, and comparison."""
