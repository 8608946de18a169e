"""What a summary needs from the whole trace, kept in constant memory."""

import hashlib

import numpy as np

from ...nodes.base.numerics import Value
from ..log.trace import TraceHeader
from ..radio.network import LIMIT_TOLERANCE_DB

SETTLE_WINDOW = 20
SETTLE_RESIDUAL = 5e-4
SETTLE_EXCESS_DB = 0.01


class Totals:
    def __init__(self, header: TraceHeader) -> None:
        self._header = header
        self._hash = hashlib.sha256()
        self.last: Value = None
        self.records = 0
        self.gradient_error = self.dual_gradient_error = self.worst_excess_db = 0.0
        self.slots_in_breach = 0
        self.calm_since = 0
        """The first slot from which the optimality conditions have held without a break."""

    def add(self, records: Value) -> None:
        if not len(records):
            return
        self._hash.update(np.ascontiguousarray(self._header.iterates(records)).data)
        self.last = records[-1:].copy()[0]
        self.gradient_error = max(self.gradient_error, float(records["gradient_error"].max()))
        self.dual_gradient_error = max(self.dual_gradient_error, float(records["dual_gradient_error"].max()))
        self.worst_excess_db = max(self.worst_excess_db, float(records["excess_db"].max()))
        self.slots_in_breach += int(np.count_nonzero(records["excess_db"] > LIMIT_TOLERANCE_DB))
        calm = (records["residual"] <= SETTLE_RESIDUAL) & (records["excess_db"] <= SETTLE_EXCESS_DB)
        if not calm.all():
            self.calm_since = self.records + int(np.flatnonzero(~calm)[-1]) + 1
        self.records += len(records)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    @property
    def settled(self) -> bool:
        return self.records - self.calm_since >= SETTLE_WINDOW
