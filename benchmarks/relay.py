"""sinrlab's sockets and nothing else: no arithmetic, encoding or log. Prints rounds per second.

Usage: relay.py LINKS ROUNDS.
"""

import os
import resource
import signal
import sys
import time
from typing import NoReturn

import zmq

# An alarm ends every process after this time, so that none can be left behind.
TIMEOUT_SECONDS = 300
WARM_UP_ROUNDS = 3
# The two ports, as the parent writes them to the pipe for each link.
PORTS_FORMAT = b"%5d %5d "
PORTS_BYTES = 12
PRICE_BYTES = 8


def run_link(number: int, ports_pipe: int) -> NoReturn:
    """Answer each message from the parent with a report."""
    signal.alarm(TIMEOUT_SECONDS)
    down_port, up_port = map(int, os.read(ports_pipe, PORTS_BYTES).split())
    context = zmq.Context()
    down = context.socket(zmq.SUB)
    up = context.socket(zmq.XPUB)
    up.connect(f"tcp://127.0.0.1:{up_port}")
    # The parent's subscription shows that reports will arrive.
    up.recv()
    topic = b"%05d" % number
    down.subscribe(topic)
    down.connect(f"tcp://127.0.0.1:{down_port}")
    report = topic + bytes(16)
    while True:
        down.recv()
        up.send(report)


def measure_rate(context: zmq.Context, links: int, rounds: int, ports_pipe: int) -> float:
    """Play the coordinator, and return the rounds per second."""
    down = context.socket(zmq.XPUB)
    up = context.socket(zmq.SUB)
    up.subscribe(b"")
    down.backlog = up.backlog = max(128, links)
    ports = tuple(socket.bind_to_random_port("tcp://127.0.0.1") for socket in (down, up))
    up.poll(0)
    for _ in range(links):
        os.write(ports_pipe, PORTS_FORMAT % ports)
    topics = []
    while len(topics) < links:
        # A socket hands its subscriptions to a new connection only when it is used.
        up.poll(0)
        if down.poll(10):
            topics.append(down.recv()[1:])

    prices = bytes(PRICE_BYTES * links)
    started = 0.0
    for number in range(-WARM_UP_ROUNDS, rounds):
        if number == 0:
            started = time.perf_counter()
        for topic in topics:
            down.send(topic + prices)
        prices = b"".join([up.recv()[-PRICE_BYTES:] for _ in topics])
    return rounds / (time.perf_counter() - started)


def main(links: int, rounds: int) -> None:
    signal.alarm(TIMEOUT_SECONDS)
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (2 * links + 256, hard_limit))
    # A ZeroMQ context does not survive a fork, so the links start first and learn the ports later.
    read_end, write_end = os.pipe()
    children = []
    for number in range(links):
        pid = os.fork()
        if pid == 0:
            run_link(number, read_end)
        children.append(pid)
    try:
        context = zmq.Context()
        print(measure_rate(context, links, rounds, write_end))
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
