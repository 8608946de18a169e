"""One link's process. It joins, and answers feedback until the coordinator stops or is gone."""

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
    Message,
    Ready,
    Refused,
    Setup,
    Stop,
    Topic,
    decode,
    encode,
)
from ..wire.sockets import (
    SPARE_DESCRIPTORS,
    Context,
    allow_descriptors,
    new_socket,
    sender_of,
    timeout_ms,
)
from .forwarder import Forwarder
from .joining import NewSession, RunEnded, check_session, open_uplink, subscribe
from .peers import Peers, price_address
from .plan import NodePlan

KILLED_ON_REQUEST = 76
"""The exit status after a `Kill`. The process is replaced, and uses up none of its restarts."""
_FAILURE_DELIVERY_MS = 1000
_LONGEST_ERROR = 2000


class LinkProcess:
    """The sockets around a `LinkProtocol`. Making one joins the coordinator."""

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
        # This keeps the authenticator running for the life of the process.
        self._stack = ExitStack()

    def run(self) -> NoReturn:
        """Serve until an exception ends the run. The coordinator is told of this link's errors."""
        try:
            with np.errstate(all="ignore"), no_exit():
                self._serve()
        except (RunEnded, NewSession):
            raise
        except zmq.Again:
            silence = f"nothing from it for {self._plan.timeout:g} s (--timeout)"
            raise SinrlabError(f"the coordinator is gone: {silence}") from None
        except Exception as error:
            self._uplink.send(encode(Failed(self._topic.pack(), _describe(error))))
            # The answer shows that the message has left.
            self._downlink.poll(_FAILURE_DELIVERY_MS)
            raise

    def _apply_setup(self) -> tuple[LinkProtocol, bytes]:
        """Build the link from the present `Setup`. Returns its protocol and its encoded `Ready`."""
        setup = self._setup
        topic = self._topic.pack()
        code = [CodeInUse(*entry) for entry in setup.code]
        adopt_built_ins(code)
        other_values = require_same_code(code, f"its node on {socket.gethostname()}")
        settings = LinkSettings.from_wire(setup.settings)
        protocol = LinkProtocol(topic, settings, LocalCsi.from_wire(setup.csi), setup.direct)
        if setup.direct and self._peers is None:
            self._peers = self._open_peers(settings.network_size)
        ready = Ready(
            topic=topic,
            pid=os.getpid(),
            host=socket.gethostname(),
            address=[] if self._peers is None else list(self._peers.address),
            sitting=setup.sitting,
            timeout=float(self._plan.timeout or math.inf),
            reconfigure=setup.reconfigure,
            other_values=other_values,
        )
        return protocol, encode(ready)

    def _open_peers(self, network_size: int) -> Peers:
        purpose = f"a link in a direct cluster of {network_size}"
        allow_descriptors(3 * network_size + SPARE_DESCRIPTORS, purpose)
        if self._plan.keys is not None:
            self._stack.enter_context(authenticator(self._context, self._setup.allowed_keys))
        name = f"{self._topic.link}.{self._topic.incarnation}"
        address = price_address(self._plan, self._setup.wildcard).beside(name)
        return Peers(self._context, self._plan, address, network_size)

    def _serve(self) -> NoReturn:
        """Take one message after another, from a peer or the coordinator, and answer it."""
        protocol, ready = self._apply_setup()
        receive = self._downlink.recv
        send = sender_of(self._uplink)
        peers = self._peers
        send(ready)
        while True:
            answer = None
            sender = None
            try:
                if peers is not None and protocol.awaited:
                    sender = self._next_sender(protocol, peers)
                if peers is not None and sender is not None:
                    answer = protocol.hear(sender, peers.sockets[sender].recv())
                else:
                    # The usual feedback is answered inside this call, which returns any other.
                    frame = protocol.answer_while_usual(receive, send)
                    message = decode(frame[TOPIC_BYTES:])
                    if type(message) is Feedback:
                        if peers is not None:
                            peers.connect(message.peers)
                        answer = protocol.feedback(message)
                    elif isinstance(message, Setup):
                        protocol, ready = self._follow_setup(message, protocol, ready)
                        answer = ready
                    else:
                        _end_if_told(message)
            except BadMessage:
                protocol.dropped += 1
            if peers is not None:
                for price in protocol.outgoing_prices:
                    peers.publisher.send(price)
                protocol.outgoing_prices.clear()
            if answer is not None:
                send(answer)

    def _follow_setup(
        self, setup: Setup, protocol: LinkProtocol, ready: bytes
    ) -> tuple[LinkProtocol, bytes]:
        """Start over if the settings have changed. A repeated `Setup` changes nothing."""
        check_session(self._setup, setup)
        if setup.reconfigure <= self._setup.reconfigure:
            return protocol, ready
        self._setup = setup
        new_protocol, new_ready = self._apply_setup()
        new_protocol.continue_counts_of(protocol)
        return new_protocol, new_ready

    def _next_sender(self, protocol: LinkProtocol, peers: Peers) -> int | None:
        """Wait for an awaited price, and return its sender. None if the coordinator comes first."""
        sender = next(iter(protocol.awaited))
        if sender not in peers.sockets:
            return None
        watched = [(peers.sockets[sender], zmq.POLLIN), (self._downlink, zmq.POLLIN)]
        ready: Any = zmq.zmq_poll(watched, self._timeout_ms)  # pyright: ignore[reportUnknownMemberType]
        if not ready:
            # This is what the downlink raises when it times out.
            raise zmq.Again
        return sender if ready[0][0] is peers.sockets[sender] else None


def _end_if_told(message: Message) -> None:
    if isinstance(message, Kill):
        os._exit(KILLED_ON_REQUEST)
    if isinstance(message, Stop):
        raise RunEnded(message.error)
    if isinstance(message, Refused):
        raise RunEnded(message.reason)


def _describe(error: BaseException) -> str:
    """An error in one line, with the place of one that sinrlab did not raise on purpose."""
    if isinstance(error, SinrlabError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {place.filename}:{place.lineno})"[:_LONGEST_ERROR]


def run_link(plan: NodePlan, topic: Topic) -> str:
    """Run a link or the forwarder to its end. The caller then ends the process.

    Returns what went wrong, or "". Raises `NewSession` if the process is to be replaced.
    """
    process_class = Forwarder if topic.link == FORWARDER else LinkProcess
    try:
        process_class(zmq.Context(), plan, topic).run()
    except RunEnded as ended:
        return f"the run ended: {ended.args[0]}" if ended.args[0] else ""
    except NewSession:
        raise
    except Exception as error:
        return _describe(error)
