"""Draw how a run converged, and the curvatures that it met."""

from .curves import convergence, curvatures
from .style import color, use_style

__all__ = ["color", "convergence", "curvatures", "use_style"]
