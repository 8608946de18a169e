"""The order of the numbers in a link's report, which both ends derive from the rule."""

from ..rules.base import Rule
from ..rules.layout import StateLayout
from .permit_terms import PERMIT_PARTS, PermitTerms


class ReportLayout(StateLayout):
    """A report is a table with one column for each channel.

    Its rows are those of the `StateLayout`, with the power that is really on the air, and then the
    message. A silent link's message is NaN.

    Attributes:
        sent: The names of the rule's numbers in the message, the price first.
        published: The rows of the message: those numbers, and then any permits.
        rows: How many there are in all.
    """

    def __init__(self, rule: Rule, protection: PermitTerms | None = None) -> None:
        super().__init__(rule)
        self.sent = self.message.names
        permits = len(PERMIT_PARTS) * len(protection.kinds) if protection else 0
        self.published = slice(self.power + 1, self.power + 1 + self.message.size + permits)
        self.rows = self.published.stop
