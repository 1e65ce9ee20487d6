"""Decompositions that compute only the part of a spectrum that a prox keeps."""

from .low_rank import LowRankPlusSparse

__all__ = ["LowRankPlusSparse"]
