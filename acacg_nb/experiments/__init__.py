"""The paper's experiments: its figures, our records, and the runner that made them."""

from .claims import scorecard
from .paper import paper_instances, reproduce
from .runner import run
from .runs import Instance
from .tables import Records, load, published, results

__all__ = [
    "Instance",
    "Records",
    "load",
    "paper_instances",
    "published",
    "reproduce",
    "results",
    "run",
    "scorecard",
]
