"""Matrices that are too large to form, and the partial decompositions that work on them."""

from .low_rank import LowRankPlusSparse

__all__ = ["LowRankPlusSparse"]
