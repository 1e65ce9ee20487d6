"""What it takes to write a method of your own: a generator of steps, passed as ``method=``."""

from ..core.method import Step
from ..core.oracle import Oracle, Point

__all__ = ["Oracle", "Point", "Step"]
