"""The page's server: whom it answers, and whether what it says is true."""

import json
import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from support import ENDLESS, GAINS, cli, document, events, gone, inline, wait_for, write

import sinrlab.launch as sinrlab

pytestmark = pytest.mark.long

PLAY = json.dumps({"action": "play"})
AS_JSON = {"Content-Type": "application/json"}


def fetch(url, name="", body=None, headers=None, path=None):
    parts = urlsplit(url)
    connection = HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request(
            "GET" if body is None else "POST", path or parts.path + name, body, headers or {}
        )
        answer = connection.getresponse()
        return answer.status, answer.read()
    finally:
        connection.close()


def state(url, query=""):
    return json.loads(fetch(url, f"state?{query}")[1])


def test_only_its_own_page_can_look_and_steer():
    with (
        sinrlab.start(document(), paused=True, slots=ENDLESS, optimum=False) as live,
        live.watch() as page,
    ):
        url, host = page.url, urlsplit(page.url).netloc
        assert host.startswith("127.0.0.1:")
        for path in ("/", "/state", "/act", "/wrong/act"):
            assert fetch(url, headers=AS_JSON, path=path)[0] == 403
            assert fetch(url, body=PLAY, headers=AS_JSON, path=path)[0] == 403
        for header in (
            {"Host": "example.invalid"},
            {"Origin": "http://example.invalid"},
            {"Origin": "null"},
        ):
            assert fetch(url, "state", headers=header)[0] == 403
            assert fetch(url, "act", PLAY, AS_JSON | header)[0] == 403
        assert fetch(url, "act", PLAY, {"Content-Type": "text/plain"})[0] == 400
        for body in (
            "",
            "[]",
            "{",
            '{"action": "reboot"}',
            '{"action": "pace", "seconds": NaN}',
            "[" * 50_000,
        ):
            status, answer = fetch(url, "act", body, AS_JSON)
            assert (status, list(json.loads(answer))) == (400, ["error"])
        assert fetch(url, "../server.py")[0] == 404
        assert fetch(url, "server.py")[0] == 404
        assert fetch(url, "state?slot=-1")[0] == 400
        assert (live.status().paused, events(live.folder, "action")) == (True, [])
        assert fetch(url, "act", PLAY, AS_JSON | {"Origin": f"http://{host}"})[0] == 200
        assert not live.status().paused


def test_its_figures_are_those_of_the_trace_and_no_violation_hides_between_points():
    faults = [
        "lie:senders=[1],factor=0,slots=[1501,1501]",
        "sleep:links=[2],slots=[2000,2010],radio=off",
    ]
    run = inline(slots=2500, faults=faults)
    power, gains = run.series()["on_air_mw"], np.array(GAINS)
    interference = 0.01 + power @ (gains - np.diag(gains.diagonal()))
    over_db = 10 * np.log10(interference[:, 0] / 0.02)
    with sinrlab.watch(run.folder) as page:
        wait_for(lambda: not state(page.url)["behind"])
        shown, asleep = state(page.url, "slot=1502"), state(page.url, "slot=2005")
    assert (shown["status"], shown["steerable"]) == ("finished", False)
    assert (shown["bin"], shown["last"]) == (8, 2500)
    worst = np.maximum.reduceat(over_db, np.arange(0, 2501, 8))
    assert worst[1502 // 8] > 0.1
    assert shown["receivers"]["curves"] == [
        {"index": 0, "over_db": pytest.approx(worst.tolist(), abs=1e-3)}
    ]
    slots = np.array(shown["curves"]["slot"][:200], dtype=int)
    utility = np.log(gains.diagonal() * power[slots] / interference[slots]) @ [1, 1, 0.1]
    assert shown["curves"]["utility"][:200] == pytest.approx(utility)
    assert shown["network"]["power_dbm"] == pytest.approx(10 * np.log10(power[1502]), abs=0.01)
    assert shown["network"]["states"][0] == "violates a constraint"
    assert asleep["network"]["states"][1] == "radio off"


def test_the_commands_print_the_address_and_leave_no_server(start):
    running = start(
        "run", write(), "--slots", ENDLESS, "--paused", "--watch", "--out", "run", "--no-optimum"
    )
    url = wait_for(lambda: running.stderr.partition("Watch at ")[2].partition("\n")[0])
    wait_for(lambda: state(url)["status"] == "paused")
    watching = start("watch", "run")
    assert state(wait_for(lambda: watching.stdout.partition("Watch at ")[2].strip()))["last"] == 0
    servers = running.descendants() + watching.descendants()
    cli("inject", "run", "--stop")
    running.ends()
    watching.process.kill()
    wait_for(lambda: all(map(gone, servers)))


def test_what_cannot_be_served_is_refused():
    assert "not a run folder" in cli("watch", ".", status=2).stderr
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(sinrlab.InputError, match="cannot listen"),
    ):
        sinrlab.watch(inline(slots=2).folder, taken.getsockname()[1])


def test_a_proxy_is_told_of_the_host_check_and_of_the_tunnel_that_passes_it():
    with sinrlab.watch(inline(slots=2).folder) as page:
        port = urlsplit(page.url).port
        for headers in ({"Host": "hub.invalid"}, {"Origin": "https://hub.invalid"}):
            status, answer = fetch(page.url, headers=headers)
            assert status == 403
            assert b"Host check" in answer
            assert f"ssh -L {port}:127.0.0.1:{port}".encode() in answer
            assert urlsplit(page.url).path.strip("/").encode() not in answer
        assert b"whole address" in fetch(page.url, path="/")[1]
        # What a browser sends through a tunnel, even one from another port.
        tunnelled = {"Host": "localhost:8800", "Origin": "http://localhost:8800"}
        assert fetch(page.url, headers=tunnelled)[0] == 200
