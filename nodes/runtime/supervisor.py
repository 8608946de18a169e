"""Keeping a node's processes running: which of them are restarted when they end."""

import os

from ..wire.messages import FORWARDER, Topic
from .children import FAILED_STATUS, NEW_SESSION_STATUS, Children, Emit
from .plan import NodePlan
from .process import KILLED_ON_REQUEST


class Supervisor:
    """Starts a node's links and its forwarder, if it has one, and replaces those that are killed.

    A process that fails with an error is not replaced: it has reported the error, and would only
    meet it again. Here the forwarder counts as a link with the index `FORWARDER`.
    """

    def __init__(self, plan: NodePlan, children: Children, emit: Emit) -> None:
        self._plan = plan
        self._children = children
        self._emit = emit
        node = bytes.fromhex(plan.identity) if plan.identity else os.urandom(8)
        links = [FORWARDER, *plan.links] if plan.forwarder else plan.links
        self._running = {link: Topic(link, node, plan.first_incarnation) for link in links}
        self._restarts = dict.fromkeys(links, 0)

    def run(self) -> bool:
        """Run until the last link or the forwarder has ended. Returns whether all ended well."""
        for topic in self._running.values():
            self._children.start(topic)
        all_well = True
        while self._running.keys() - {FORWARDER}:
            link, status = self._children.wait()
            topic = self._running.pop(link)
            if self._grant_restart(link, status):
                self._running[link] = topic._replace(incarnation=topic.incarnation + 1)
                self._children.start(self._running[link])
                continue
            if status != 0:
                all_well = False
                self._report_loss(link, status)
            if link == FORWARDER:
                break
        return all_well

    def _grant_restart(self, link: int, status: int) -> bool:
        """Whether a process that has ended is to be replaced. If so, count and report that."""
        if status in (0, FAILED_STATUS):
            return False
        if status == NEW_SESSION_STATUS:
            self._restarts[link] = 0
            if link == FORWARDER:
                self._emit({"event": "node_renewed"})
            else:
                self._emit({"event": "link_renewed", "link": link + 1})
            return True
        if status != KILLED_ON_REQUEST:
            if self._restarts[link] >= self._plan.restarts:
                return False
            self._restarts[link] += 1
        if link == FORWARDER:
            self._emit({"event": "forwarder_restarted", "status": status})
        else:
            self._emit({"event": "link_restarted", "link": link + 1, "status": status})
        return True

    def _report_loss(self, link: int, status: int) -> None:
        if link != FORWARDER:
            event = {"event": "link_lost", "link": link + 1, "status": status}
            self._emit(event | {"restarts": self._restarts[link]})
        elif status != FAILED_STATUS:
            error = f"its forwarder ended with status {status}, and no restart is left"
            self._emit({"event": "node_failed", "error": error})
