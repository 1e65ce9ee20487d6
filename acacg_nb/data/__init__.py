"""Read tables of ratings, and load the two real data sets of the paper."""

from .datasets import load_faces, load_movielens
from .ratings import Ratings, read_ratings

__all__ = ["Ratings", "load_faces", "load_movielens", "read_ratings"]
