"""Decompositions that compute only the part of a spectrum that a prox keeps."""
