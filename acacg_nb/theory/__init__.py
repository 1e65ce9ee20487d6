"""The analysis of AC-ACG as numeric checks, to run on any problem."""

from .statements import Check, Inequality
from .verification import Report, verify

__all__ = ["Check", "Inequality", "Report", "verify"]
