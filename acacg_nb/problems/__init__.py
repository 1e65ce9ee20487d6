"""The paper's five problem families on your own data, and its instances (``paper_*``)."""

from .factorisation import nmf, paper_nmf
from .svm import paper_svm, sigmoid_svm

__all__ = [
    "nmf",
    "paper_nmf",
    "paper_svm",
    "sigmoid_svm",
]
