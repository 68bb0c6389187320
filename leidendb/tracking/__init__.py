"""Turns the moves of each step into lasting ids, flows and events. The rules are in docs/concepts.md."""

from leidendb.tracking.chronicle import Chronicle, Rules
from leidendb.tracking.events import EVENTS
from leidendb.tracking.tracker import Step, Tracker
from leidendb.tracking.transition import Claims, Partition

__all__ = ["EVENTS", "Chronicle", "Claims", "Partition", "Rules", "Step", "Tracker"]
