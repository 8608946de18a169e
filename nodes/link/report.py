"""The order of the numbers in a link's report, which both ends derive from the rule."""

from ..rules.base import Rule
from ..rules.catalogue import published_by
from .permit_terms import PERMIT_PARTS, PermitTerms


class ReportLayout:
    """A report is a table with one column a channel and these rows: the state, the gradient that led to it, the
    power on the air, and the values published (NaN from a silent link): the rule's, price first, then any permits."""

    def __init__(self, rule: Rule, protection: PermitTerms | None = None) -> None:
        self.sent = published_by(rule) or ("price",)
        self.variables = (*rule.primal, *rule.dual)
        self.state = (*self.variables, *rule.private)
        self.state += tuple(name for name in self.sent if name not in self.state)
        self.applied = slice(len(self.state), len(self.state) + len(self.variables))
        self.power = self.applied.stop
        permits = len(PERMIT_PARTS) * len(protection.kinds) if protection else 0
        self.published = slice(self.power + 1, self.power + 1 + len(self.sent) + permits)
        self.rows = self.published.stop
