"""The tables of a scenario file as pydantic models, with the checks that need only one key.

`docs/reference/scenarios.md` says what each key means. Links, channels and the like count from 1
here.
"""

from .channel import Channel, RandomLayout
from .document import FORMAT, Document
from .fields import NO_LIMIT, Numbers, Section, Slot
from .links import MONITORED, UNITS, Budget, Change, Changeable, Link, Monitor, Quality
from .run import Algorithm, ClusterKeys, Dynamics, FaultEntry, Receiver

__all__ = [
    "FORMAT",
    "MONITORED",
    "NO_LIMIT",
    "UNITS",
    "Algorithm",
    "Budget",
    "Change",
    "Changeable",
    "Channel",
    "ClusterKeys",
    "Document",
    "Dynamics",
    "FaultEntry",
    "Link",
    "Monitor",
    "Numbers",
    "Quality",
    "RandomLayout",
    "Receiver",
    "Section",
    "Slot",
]
