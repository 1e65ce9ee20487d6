"""The analysis of AC-ACG as numeric checks, to run on any problem."""

from .checks import Check, Inequality
from .report import Report, verify

__all__ = ["Check", "Inequality", "Report", "verify"]
