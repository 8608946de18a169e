"""The life of one link process: join, then answer feedback until the coordinator says stop or is gone."""

import math
import os
import socket
import traceback
from contextlib import ExitStack
from typing import Any, NoReturn

import numpy as np
import zmq

from ..base.errors import SinrlabError, no_exit
from ..link.local_csi import LocalCsi
from ..link.protocol import LinkProtocol
from ..link.settings import LinkSettings
from ..plugins.code_in_use import CodeInUse, adopt_built_ins, require_same_code
from ..wire.admission import authenticator
from ..wire.messages import (
    FORWARDER,
    TOPIC_BYTES,
    BadMessage,
    Failed,
    Feedback,
    Kill,
    Ready,
    Refused,
    Setup,
    Stop,
    Topic,
    decode,
    encode,
)
from ..wire.sockets import Context, allow_descriptors, new_socket, timeout_ms
from .forwarder import Forwarder
from .joining import NewSitting, RunEnded, check_sitting, open_uplink, subscribe
from .peers import Peers, price_address
from .plan import NodePlan

KILLED_ON_REQUEST = 76
"""An exit status. The process is replaced, and that uses up none of its restarts."""
_FAREWELL_MS = 1000


class LinkProcess:
    def __init__(self, context: Context, plan: NodePlan, topic: Topic) -> None:
        self._context = context
        self._plan = plan
        self._topic = topic
        self._timeout_ms = timeout_ms(plan.timeout)
        self._downlink = new_socket(context, zmq.SUB)
        self._setup = subscribe(self._downlink, plan, topic, Setup)
        self._downlink.rcvtimeo = self._timeout_ms
        self._uplink = open_uplink(context, self._downlink, plan, topic, self._setup)
        self._peers: Peers | None = None
        self._stack = ExitStack()

    def run(self) -> NoReturn:
        try:
            with np.errstate(all="ignore"), no_exit():
                self._serve()
        except (RunEnded, NewSitting):
            raise
        except zmq.Again:
            silence = f"nothing from it for {self._plan.timeout:g} s (--timeout)"
            raise SinrlabError(f"the coordinator is gone: {silence}") from None
        except Exception as error:
            self._uplink.send(encode(Failed(self._topic.pack(), describe(error))))
            # The answer shows that the message has left.
            self._downlink.poll(_FAREWELL_MS)
            raise

    def _prepare(self) -> tuple[LinkProtocol, bytes]:
        setup, topic = self._setup, self._topic
        code = [CodeInUse(*entry) for entry in setup.code]
        adopt_built_ins(code)
        other_values = require_same_code(code, f"its node on {socket.gethostname()}")
        settings = LinkSettings.from_wire(setup.settings)
        protocol = LinkProtocol(topic.pack(), settings, LocalCsi.from_wire(setup.csi), setup.direct)
        if setup.direct and self._peers is None:
            allow_descriptors(
                3 * settings.network_size + 64,
                f"a link in a direct cluster of {settings.network_size}",
            )
            if self._plan.keys is not None:
                self._stack.enter_context(authenticator(self._context, setup.allowed_keys))
            own = price_address(self._plan, setup.wildcard).beside(
                f"{topic.link}.{topic.incarnation}"
            )
            self._peers = Peers(self._context, self._plan, own, settings.network_size)
        address: list[Any] = [] if self._peers is None else [*self._peers.address]
        timeout = float(self._plan.timeout or math.inf)
        ready = Ready(
            topic.pack(),
            os.getpid(),
            socket.gethostname(),
            address,
            setup.sitting,
            timeout,
            setup.reconfigure,
        )
        return protocol, encode(ready._replace(other_values=other_values))

    def _serve(self) -> NoReturn:
        protocol, ready = self._prepare()
        receive, send, peers = self._downlink.recv, self._uplink.send, self._peers
        send(ready)
        while True:
            answer = None
            try:
                if (
                    peers is not None
                    and protocol.awaited
                    and (sender := self._next_sender(protocol, peers)) is not None
                ):
                    answer = protocol.hear(sender, peers.sockets[sender].recv())
                elif (
                    type(
                        message := decode(protocol.answer_while_usual(receive, send)[TOPIC_BYTES:])
                    )
                    is Feedback
                ):
                    if peers is not None:
                        peers.connect(message.peers)
                    answer = protocol.feedback(message)
                elif isinstance(message, Setup):
                    check_sitting(self._setup, message)
                    if message.reconfigure > self._setup.reconfigure:
                        self._setup, earlier = message, protocol
                        protocol, ready = self._prepare()
                        protocol.continue_counts_of(earlier)
                    answer = ready
                elif isinstance(message, Kill):
                    os._exit(KILLED_ON_REQUEST)
                elif isinstance(message, Stop | Refused):
                    raise RunEnded(*message)
            except BadMessage:
                protocol.dropped += 1
            if peers is not None:
                for price in protocol.outgoing_prices:
                    peers.publisher.send(price)
                protocol.outgoing_prices.clear()
            if answer is not None:
                send(answer)

    def _next_sender(self, protocol: LinkProtocol, peers: Peers) -> int | None:
        """Wait for one of the awaited prices. None if the coordinator has something to say first."""
        sender = next(iter(protocol.awaited))
        if sender not in peers.sockets:
            return None
        watched = [(peers.sockets[sender], zmq.POLLIN), (self._downlink, zmq.POLLIN)]
        ready: Any = zmq.zmq_poll(watched, self._timeout_ms)  # pyright: ignore[reportUnknownMemberType]
        if not ready:
            raise zmq.Again
        return sender if ready[0][0] is peers.sockets[sender] else None


def describe(error: BaseException) -> str:
    """An error in one line, with the place of one that sinrlab did not raise on purpose."""
    if isinstance(error, SinrlabError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {place.filename}:{place.lineno})"[:2000]


def run_link(plan: NodePlan, topic: Topic) -> str:
    """Or a forwarder. Returns what went wrong, or "", or raises `NewSitting`. The caller ends the process."""
    try:
        (Forwarder if topic.link == FORWARDER else LinkProcess)(zmq.Context(), plan, topic).run()
    except RunEnded as ended:
        return f"the run ended: {ended.args[0]}" if ended.args[0] else ""
    except NewSitting:
        raise
    except Exception as error:
        return describe(error)
