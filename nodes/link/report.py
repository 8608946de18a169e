"""The order of the numbers in a link's report, which both ends derive from the rule."""

from ..rules.base import Rule


class ReportLayout:
    """A report is a table with one column a channel and these rows: the state, the gradient that led to it, the
    power on the air, and the price published (NaN from a silent link)."""

    def __init__(self, rule: Rule) -> None:
        self.variables = (*rule.primal, *rule.dual)
        self.state = (*self.variables, *rule.private, "price")
        self.applied = slice(len(self.state), len(self.state) + len(self.variables))
        self.power = self.applied.stop
        self.published = self.power + 1
        self.rows = self.published + 1
