"""No limit at a receiver is broken in any slot.

The received powers are worked out here, from the powers sent.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, cluster, inline, same_iterates, write

import sinrlab.launch as sinrlab

NOISE, SLOTS = 1e-3, 60


class Greedy(sinrlab.Rule):
    """It always wants full power."""

    def start(self):
        return {"y": self.link.project_y(self.link.y_max), "price": 0.0}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0}

    def step(self, state, gradient, interference, price_sum):
        return self.start()


class Erratic(Greedy):
    """It drops by 20 dB or asks for everything, by the last digits of its interference."""

    def step(self, state, gradient, interference, price_sum):
        y = self.ops.where(
            interference * 1e9 % 1 < 0.3, self.ops.maximum(state["y"] - 4.6, -30), self.link.y_max
        )
        return {"y": self.link.project_y(y), "price": 0.0}


@pytest.fixture(autouse=True, scope="module")
def _rules():
    sinrlab.register("greedy", Greedy)
    sinrlab.register("erratic", Erratic)


def network(seed, size, channels, method, received=False):
    """The last link has no limit, so that it may join without a protected receiver arriving."""
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-3.5, 0, (channels, size, size)) * (rng.random((size, size)) < 0.9)
    gains[:, *np.diag_indices(size)] = 10 ** rng.uniform(-1, 0, size)
    kinds = ["interference_max", "received_max" if received else "interference_total_max"]

    def limits(kinds):
        chosen = [kind for kind in kinds if rng.random() < 0.5] or kinds[:1]
        noise = {"interference_total_max": NOISE * channels}
        return {
            kind: f"{noise.get(kind, NOISE) * (1 + 10 ** rng.uniform(-1, 1.5))!r} mW"
            for kind in chosen
        }

    return {
        "channels": channels,
        "seed": seed,
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": f"{NOISE} mW", "p_max": "10 mW"},
        "links": [
            limits(kinds) if link < size - 1 and link % 3 < 2 else {} for link in range(size)
        ],
        "monitors": [
            {"gains": (10 ** rng.uniform(-3, 0, size)).tolist()}
            | limits(["interference_max", "interference_total_max"])
            for _ in range(seed % 3)
        ],
        "algorithm": {"method": method, "protect": True, "slots": SLOTS},
    }


def loads(document, run):
    """`[slot, limit]`: received power over its limit."""
    power = np.atleast_3d(run.series()["on_air_mw"])
    gains, found = np.array(document["channel"]["gains"]), []
    columns = [gains[:, :, link].T for link in range(power.shape[1])]
    columns += [np.array(monitor["gains"])[:, None] for monitor in document["monitors"]]
    for number, (receiver, column) in enumerate(
        zip(document["links"] + document["monitors"], columns, strict=True)
    ):
        everything = NOISE + (power * column).sum(axis=1)
        others = NOISE + np.delete(
            power * column, [number] * (number < power.shape[1]), axis=1
        ).sum(axis=1)
        heard = {"received_max": everything, "interference_max": others}
        heard["interference_total_max"] = others.sum(axis=1, keepdims=True)
        found += [
            heard[key].max(axis=1) / float(receiver[key].split()[0])
            for key in heard.keys() & receiver.keys()
        ]
    return np.array(found).T


@st.composite
def attacks(draw):
    size, channels = draw(st.integers(2, 6)), draw(st.sampled_from([1, 1, 2, 3]))
    method = draw(st.sampled_from(["greedy", "erratic", "augmented", "gradient"]))
    document = network(
        draw(st.integers(0, 10**6)), size, channels, method, channels == 1 and draw(st.booleans())
    )
    some = st.lists(st.integers(1, size), min_size=1, max_size=size - 1, unique=True)
    chance, on = st.sampled_from([0.1, 0.5, 0.9]), st.sampled_from(["price", "price", "sinr"])
    span = st.tuples(st.integers(0, 30), st.integers(0, 15)).map(
        lambda drawn: [drawn[0], sum(drawn)]
    )
    late = {
        "on": on,
        "delay": st.integers(1, 5),
        "jitter": st.integers(0, 4),
        "probability": chance | st.just(1.0),
    }
    radio = st.sampled_from(["hold", "off"])
    kinds = {
        "drop": {"on": on, "probability": chance},
        "burst": {"on": on, "to_bad": chance, "to_good": chance},
        "delay": late,
        "duplicate": late,
        "partition": {"groups": some.map(lambda group: [group]), "slots": span},
        "sleep": {"links": some, "radio": radio, "probability": chance},
        "crash": {
            "links": some.map(lambda drawn: drawn[:1]),
            "radio": radio,
            "slots": span.map(lambda drawn: [drawn[0] + 1]),
        },
        "restart": {"links": some, "radio": radio, "slots": span, "memory": st.booleans()},
    }
    fault = st.one_of(
        [st.fixed_dictionaries({"kind": st.just(kind), **keys}) for kind, keys in kinds.items()]
    )
    document["faults"] = draw(st.lists(fault, max_size=4))
    document["receiver"] = {
        "missing": draw(st.sampled_from(["hold", "zero", "skip"])),
        "late": draw(st.sampled_from(["discard", "accept"])),
    }
    if draw(st.booleans()):
        document["links"][-1]["active"] = False
        document["changes"] = [{"slot": draw(st.integers(1, 40)), "links": [size], "active": True}]
    return document


@pytest.mark.long
@settings(max_examples=200)
@given(attacks())
def test_no_attack_breaks_a_limit(document):
    run = inline(document, optimum=False)
    assert "protection_not_promised" not in run.summary["warning_codes"]
    assert loads(document, run).max() <= 1 + 1e-9


def test_a_late_measurement_from_a_radio_that_was_off_grants_nothing():
    faults = ["delay:sinr:delay=1", "sleep:links=[1],radio=off,probability=0.1"]
    document = network(94, 4, 1, "greedy")
    assert loads(document, inline(document, faults=faults)).max() <= 1 + 1e-9


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 3])
def test_a_greedy_rule_gets_the_room_that_there_is_and_no_more(channels):
    document = network(4, 5, channels, "greedy")
    assert 0.99 < loads(document, inline(document))[-1].max() <= 1
    document["algorithm"]["protect"] = False
    assert loads(document, inline(document)).max() > 100


ALL_AT_ONCE = [
    {"kind": "drop", "on": "price", "probability": 0.3},
    {"kind": "delay", "on": "price", "delay": 1, "jitter": 2, "probability": 0.5},
    {"kind": "delay", "on": "sinr", "delay": 2, "probability": 0.2},
    {"kind": "duplicate", "on": "price", "delay": 3},
    {"kind": "sleep", "radio": "off", "probability": 0.05},
    {"kind": "restart", "links": [1, 3], "slots": [20, 25]},
]


@pytest.mark.long
@pytest.mark.parametrize(
    ("channels", "method", "received", "topology"),
    [
        (1, "augmented", False, "relay"),
        (2, "greedy", False, "direct"),
        (1, "gradient", True, "direct"),
    ],
)
def test_processes_keep_the_promise_as_the_inline_engine_does_and_resume(
    channels, method, received, topology
):
    document = network(5, 4, channels, method, received) | {
        "faults": ALL_AT_ONCE,
        "cluster": {"topology": topology},
    }
    whole = cluster(document)
    assert loads(document, whole).max() <= 1 + 1e-9
    same_iterates(whole, inline(document), 1e-7)
    for engine in (cluster, inline):
        resumed = sinrlab.resume(engine(document, slots=23).folder, slots=SLOTS)
        assert resumed.digest == engine(document).digest


@pytest.mark.sampled
@pytest.mark.parametrize(
    "change",
    [
        {"monitors": [1], "active": True},
        {"links": [1], "interference_max": "0.00101 mW"},
        {"gain_db": 15.0, "transmitters": [2, 3]},
    ],
)
@pytest.mark.parametrize("method", ["augmented", "greedy"])
def test_links_give_way_within_three_slots(change, method):
    document = network(1, 5, 1, method) | {"changes": [change | {"slot": 40}]}
    document["monitors"][0] |= {"interference_max": "0.00101 mW", "active": False}
    run = inline(document)
    assert 1 <= run.summary["on_air"]["longest_breach"] <= 3
    assert run.summary["on_air"]["outage"] <= 3 / 20
    assert any("at slot(s) 40" in warning.text for warning in run.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links.3.p_min": "5 mW"}, "the p_min of link(s) 3"),
        (
            {"faults": [{"kind": "gaussian", "on": "sinr", "std": 1.0, "mode": "db"}]},
            "fault 1 (gaussian on sinr)",
        ),
        ({"faults": [{"kind": "lie", "senders": [1], "factor": 2.0}]}, "fault 1 (lie on price)"),
        (
            {"faults": [{"kind": "bias", "on": "cross_gain", "value": -1.0, "mode": "db"}]},
            "bias on cross_gain",
        ),
        ({"dynamics.doppler": 0.01}, "fading or movement"),
    ],
)
def test_what_voids_the_promise_is_named_before_the_run(keys, words):
    scenario = sinrlab.scenario(network(0, 3, 1, "augmented"), keys)
    assert [note.code for note in scenario.notes if words in note.text] == [
        "protection_not_promised"
    ]


def test_the_reversed_network_is_refused_by_name():
    path = write(network(0, 3, 1, "augmented"))
    assert (
        "reversed network"
        in cli("run", path, "--set", "algorithm.exchange=reversed", status=2).stderr
    )


def test_a_limit_at_the_noise_leaves_no_room_and_is_kept():
    document = network(0, 3, 1, "greedy")
    document["links"][0] = {"interference_max": f"{NOISE} mW"}
    assert loads(document, inline(document, force=True, optimum=False)).max() <= 1 + 1e-9


@pytest.mark.sampled
@pytest.mark.parametrize("faults", [[], ["drop:probability=0.3"]])
def test_a_protected_run_settles_at_the_optimum_with_the_margin(faults):
    run = inline(
        "application-2",
        settings={"algorithm.protect": True},
        faults=faults,
        slots=400,
        optimum=True,
    )
    assert run.summary["verdict"]["holds"]
    assert 0 < run.summary["last"]["protection_cost_db"] < 0.1


@pytest.mark.long
def test_under_noisy_feedback_the_outage_keeps_to_its_target():
    keys = {"algorithm.protect": True, "algorithm.protect_outage": 0.05}
    options = {"faults": ["gaussian:sinr:std=1,mode=db"], "slots": 1500, "optimum": False}
    steered, unprotected = (
        inline("application-2", settings=more, **options).summary["on_air"] for more in (keys, {})
    )
    assert steered["outage"] < 0.05 < unprotected["outage"]
