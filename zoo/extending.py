"""What an extension needs, so that it can import from `zoo` alone."""

from inference.columns.family import Family, side_by_side

__all__ = ["Family", "side_by_side"]
