"""sinrlab's sockets and nothing else: no arithmetic, no encoding and no log. Prints rounds a second.

Usage: relay.py LINKS ROUNDS.
"""

import os
import resource
import signal
import sys
import time
from typing import NoReturn

import zmq

LONGEST_RUN = 300


def link(number: int, ports: int) -> NoReturn:
    signal.alarm(LONGEST_RUN)
    down_port, up_port = map(int, os.read(ports, 12).split())
    context, topic = zmq.Context(), b"%05d" % number
    down, up = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    up.connect(f"tcp://127.0.0.1:{up_port}")
    up.recv()
    down.subscribe(topic)
    down.connect(f"tcp://127.0.0.1:{down_port}")
    report = topic + bytes(16)
    while True:
        down.recv()
        up.send(report)


def main(links: int, rounds: int) -> None:
    signal.alarm(LONGEST_RUN)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (2 * links + 256, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    ports, tell = os.pipe()
    children = [os.fork() or link(number, ports) for number in range(links)]
    try:
        context = zmq.Context()
        down, up = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        up.subscribe(b"")
        down.backlog = up.backlog = max(128, links)
        bound = [socket.bind_to_random_port("tcp://127.0.0.1") for socket in (down, up)]
        up.poll(0)
        for _ in range(links):
            os.write(tell, b"%5d %5d " % tuple(bound))
        topics, bundle, started = [], bytes(8 * links), 0.0
        while len(topics) < links:
            # A socket hands its subscriptions to a new connection only when it is used.
            up.poll(0)
            topics += [down.recv()[1:]] if down.poll(10) else []
        for number in range(-3, rounds):
            started = time.perf_counter() if number == 0 else started
            for topic in topics:
                down.send(topic + bundle)
            bundle = b"".join([up.recv()[-8:] for _ in topics])
        print(rounds / (time.perf_counter() - started))
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
