"""Solve min f(x) + h(x), with f smooth and h convex, and certify the answer."""

__version__ = "0.1.0"
