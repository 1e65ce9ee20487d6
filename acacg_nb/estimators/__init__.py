"""scikit-learn estimators for four of the problem families. They need the ``sklearn`` extra."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        "acacg_nb.estimators needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6', "
        "or install this package with its sklearn extra."
    ) from error

from .classifier import SigmoidSVC
from .completer import MatrixCompleter
from .factoriser import NMF
from .pca import FantopePCA

__all__ = ["NMF", "FantopePCA", "MatrixCompleter", "SigmoidSVC"]
