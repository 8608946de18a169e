"""Each fault's exact effect or statistics, seen where the rule would see it."""

import numpy as np
import pytest
from scipy import stats
from support import GAINS, cli_json, cluster, document, inline, same_iterates, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines.setup import link_settings
from sinrlab.nodes.base.draws import keys_of, uniform
from sinrlab.nodes.link.group import LinkGroup

# Link 1 interferes with link 2 alone, by a gain of 1, so its price sum is the price that it
# believes.
PAIR = document([{"tx": [0, 0], "rx": [0, 1]}, {"tx": [30, 40], "rx": [30, 41]}])
PAIR["channel"] = {"gains": [[9.0, 1.0], [0.001, 9.0]], "rows": "transmitter"}


class Probe(sinrlab.Rule):
    """It notes the price sum that it is given, and counts its steps."""

    traceable = True
    exchanges = 2
    private = ("heard", "steps")

    def start(self):
        return {"y": 0.0, "price": 0.0, "heard": 0.0, "steps": 0.0}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0}

    def step(self, state, gradient, interference, price_sum):
        return state | {"heard": price_sum, "steps": state["steps"] + 1}


def probing_links(faults, content, seeds, exchange="broadcast", **receiver):
    sinrlab.register("probe", Probe)
    tables = {"receiver": receiver, "algorithm": {"method": "probe", "exchange": exchange}}
    scenario = sinrlab.scenario(content | tables, faults=faults)
    settings = link_settings(scenario, range(seeds))
    return LinkGroup(settings, scenario.timeline.csi_at(0), "sweep")


def believed(faults, sent, seeds=1, measured=None, **receiver):
    """`[slot, seed]`: link 1's price sum, with NaN where it skips its step.

    Both links' rules make the prices `sent`. Sums that are `measured` select the reversed network.
    """
    exchange = "broadcast" if measured is None else "reversed"
    group = probing_links(faults, PAIR, seeds, exchange, **receiver)
    ones = np.ones(group.shape)
    group.core.message = lambda slot, round_number: [ones * sent[min(slot, len(sent) - 1)]]
    rows = []
    with np.errstate(all="ignore"):
        for slot in range(len(sent)):
            steps = group.state("steps")
            group.observe(ones)
            group.exchange(
                list(group.message) if measured is None else [ones * measured[slot]], ones
            )
            group.act()
            rows.append(
                np.where(group.state("steps") > steps, group.state("heard"), np.nan)[:, 0, 0]
            )
    return np.array(rows) if seeds > 1 else np.array(rows)[:, 0].tolist()


def samples(*faults, price=10.0, **receiver):
    return believed(faults, [price] * 100, seeds=200, **receiver)


def test_draws_are_uniform_and_independent_along_every_coordinate():
    index = np.arange(12)
    draws = uniform(keys_of(index[:, None, None], 0, index[:, None], index), count=30)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    for axis in range(4):
        assert abs(np.corrcoef(draws.ravel(), np.roll(draws, 1, axis).ravel())[0, 1]) < 0.015
    assert (uniform(keys_of(3, 0, 4, 5), first=17) == draws[17, 3, 4, 5]).all()


@pytest.mark.parametrize(
    ("mode", "error"),
    [
        ("additive", lambda x: x - 10),
        ("relative", lambda x: x / 10 - 1),
        ("db", lambda x: 10 * np.log10(x / 10)),
    ],
)
def test_noise_has_its_distribution_in_each_mode(mode, error):
    flat = error(samples(f"uniform:price:low=-0.2,high=0.6,mode={mode}")).ravel()
    assert stats.kstest(flat, stats.uniform(-0.2, 0.8).cdf).pvalue > 0.01
    bell = error(samples(f"gaussian:price:std=0.1,mean=0.3,mode={mode}")).ravel()
    assert stats.kstest(bell, stats.norm(0.3, 0.1).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("bias:price:value=0.5", [1.7, 4.2, 30.5]),
        ("bias:price:value=10,mode=db", [12, 37, 300]),
        ("worst_case:price:bound=1", [0.2, 2.7, 29]),
        ("worst_case:price:bound=0.1,mode=relative", [1.08, 3.33, 27]),
        ("quantise:price:step=2", [2, 4, 30]),
        ("quantise:price:bits=2,low=0,high=9", [0, 3, 9]),
        ("quantise:price:scale=log,step=10", [1, 10, 10]),
        ("quantise:price:scale=log,bits=2,low=1,high=27", [1, 3, 27]),
        ("clip:price:low=2,high=5", [2, 3.7, 5]),
        ("stuck:price:slots=[1]", [1.2, 3.7, 3.7]),
        ("stuck:price:value=7,slots=[1,1]", [1.2, 7, 30]),
        ("lie:senders=[2],factor=2,offset=1", [3.4, 8.4, 61]),
        ("lie:senders=[1],factor=2", [1.2, 3.7, 30]),
        ("delay:delay=1", [0, 1.2, 3.7]),
        ("drop:probability=1,slots=[1,1]", [1.2, 1.2, 30]),
        ("drop:probability=1,receivers=[2]", [1.2, 3.7, 30]),
        ("partition:groups=[[1]],slots=[1]", [1.2, 1.2, 1.2]),
        ("partition:groups=[[1,2]]", [1.2, 3.7, 30]),
        ("range:distance=49", [0, 0, 0]),
        ("range:distance=51", [1.2, 3.7, 30]),
        ("range:min_gain_db=1", [0, 0, 0]),
        ("range:min_gain_db=-1", [1.2, 3.7, 30]),
        ("bit_flip:probability=1,bits=[52,52]", [0.6, 7.4, 15]),
        ("bit_flip:probability=1,bits=[63,63],slots=[1]", [1.2, 1.2, 1.2]),
        ("bit_flip:probability=1,checksum=true,slots=[1]", [1.2, 1.2, 1.2]),
        ("bias:cross_gain:value=1,mode=relative,slots=[1]", [1.2, 7.4, 60]),
    ],
)
def test_exact_effects(fault, expected):
    assert believed([fault], [1.2, 3.7, 30]) == pytest.approx(expected)


def test_faults_stack_in_order():
    bias, clip = "bias:price:value=5", "clip:price:high=3"
    assert believed([bias, clip], [1]) + believed([clip, bias], [1]) == [3, 6]


def test_stochastic_rounding_has_no_bias():
    rounded = samples("quantise:price:step=4,stochastic=true", price=9.0)
    assert set(rounded.ravel()) == {8, 12}
    assert rounded.mean() == pytest.approx(9, abs=0.04)


@pytest.mark.parametrize("seeds", [1, 300])
def test_the_short_cut_for_lost_prices_holds_and_counts_as_the_long_way_does(seeds):
    faults = [
        "drop:probability=0.4",
        "drop:probability=0.7,senders=[2],slots=[3,9]",
        "drop:probability=1,slots=[0,1]",
    ]
    # An age that is never reached changes nothing, but rules the short cut out.
    short = probing_links(faults, document(), seeds)
    long = probing_links(faults, document(), seeds, max_age=999)
    ones = np.ones(short.shape)
    rng = np.random.default_rng(0)
    for slot in range(40):
        prices = rng.uniform(0, 9, (seeds, 1, 3))
        prices[0, 0, 1] = {12: np.nan, 20: -1.0, 21: np.inf}.get(slot, 1.0)
        for group in (short, long):
            group.observe(ones)
            group.exchange([prices], ones)
            group.act()
        assert np.array_equal(short.state("heard"), long.state("heard"))
    assert short.counts == long.counts


def test_loss_is_independent():
    lost = samples("drop:probability=0.3", missing="zero") == 0
    assert lost.mean() == pytest.approx(0.3, abs=0.01)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.3, abs=0.02)


def test_bursts_have_their_share_and_length():
    lost = samples("burst:to_bad=0.05,to_good=0.2", missing="zero") == 0
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.8, abs=0.02)


def test_jitter_reorders_and_the_policy_decides_about_it():
    sent = np.arange(1.0, 101)
    as_they_come = believed(
        ["delay:delay=2,jitter=3"], sent, seeds=50, late="accept", missing="zero"
    )
    assert set((sent[:, None] - as_they_come)[as_they_come > 0]) == {2, 3, 4, 5}
    assert (
        np.diff(believed(["delay:delay=2,jitter=3"], sent, seeds=50, late="accept"), axis=0) < 0
    ).any()
    assert (np.diff(believed(["delay:delay=2,jitter=3"], sent, seeds=50), axis=0) >= 0).all()


def test_a_duplicate_comes_again_and_is_used_only_if_allowed():
    faults = ["drop:probability=1,slots=[1,2]", "duplicate:delay=2"]
    assert believed(faults, [1, 2, 3, 4], missing="zero", late="accept") == [1, 0, 1, 4]
    assert believed(faults, [1, 2, 3, 4], missing="zero") == [1, 0, 0, 4]


def test_a_flip_changes_one_bit_at_random():
    heard = samples("bit_flip:probability=0.5,bits=[0,51]")
    changed = heard.view(np.uint64) ^ np.float64(10).view(np.uint64)
    assert np.bitwise_count(changed).max() == 1
    assert (changed > 0).mean() == pytest.approx(0.5, abs=0.02)
    assert len(np.unique(changed)) == 53


def test_an_error_in_a_gain_lasts():
    heard = samples("gaussian:cross_gain:std=2,mode=db")
    assert np.ptp(heard, axis=0).max() == 0
    assert np.std(10 * np.log10(heard[0])) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("receiver", "expected"),
    [
        ({}, [1, 1, 1, 4]),
        ({"missing": "zero"}, [1, 0, 0, 4]),
        ({"missing": "skip"}, [1, np.nan, np.nan, 4]),
        ({"max_age": 1}, [1, 1, 0, 4]),
    ],
)
def test_policies_for_a_missing_price(receiver, expected):
    assert believed(["drop:probability=1,slots=[1,2]"], [1, 2, 3, 4], **receiver) == pytest.approx(
        expected, nan_ok=True
    )


def test_the_guard_refuses_a_spike_and_believes_a_step():
    assert believed([], [1, 1e6, 1.5, 1e3, 1.1e3, 1e3], outlier_db=10.0) == [
        1,
        1,
        1.5,
        1.5,
        1.1e3,
        1e3,
    ]


def test_nonsense_never_gets_through():
    assert believed(["bias:price:value=0"], [2, np.nan, np.inf, -1, -np.inf, 3]) == [
        2,
        2,
        2,
        2,
        2,
        3,
    ]
    wild = [
        "bit_flip:price:probability=0.2",
        "gaussian:price:std=1e3",
        "gaussian:gradient:std=4000,mode=db,probability=0.1",
    ]
    series = inline(faults=wild, slots=300, settings={"faults.1.bits": [63, 63]}).series()
    assert np.isfinite(series["y"]).all()
    assert (series["price"] >= 0).all()


def test_faults_act_on_the_reversed_network_before_the_subtraction():
    # The direct gain is 9, so the link's own term is 9 times its price.
    assert believed(
        ["bias:price:value=0.1,mode=relative"], [1.0], measured=[10.0]
    ) == pytest.approx([2])


def test_a_late_measurement_is_set_against_the_links_own_values_of_its_slot():
    slots = np.arange(5.0)
    assert believed(["delay:price:delay=2"], 100 * slots, measured=901 * slots) == [0, 0, 0, 1, 2]
    series = inline(faults=["delay:sinr:delay=3"], slots=20).series()
    assert 10 * np.log10(np.exp(series["z"][4:])) == pytest.approx(series["interference_dbm"][:-4])


def test_a_fault_on_the_sinr_changes_the_interference_that_a_link_infers():
    series = inline(faults=["bias:sinr:value=3,mode=db,links=[2]"], slots=1).series()
    assert 10 * np.log10(np.exp(series["z"][1])) - series["interference_dbm"][0] == pytest.approx(
        [0, -3, 0]
    )


@pytest.mark.parametrize(
    ("on", "moved", "errors"),
    [
        ("gradient", {"y": [0, -0.03, 0]}, (0.5, 0)),
        ("gradient_z", {"z": [0, -0.03, 0]}, (0.5, 0)),
        ("dual_gradient", {"mu": [0, 0.03, 0]}, (0, 0.5 * 2**0.5)),
    ],
)
def test_gradient_faults_move_their_own_variable_and_are_measured(on, moved, errors):
    options = {"slots": 1, "settings": {"algorithm.method": "gradient"}}
    run = inline(faults=[f"bias:{on}:value=0.5,links=[2]"], **options)
    hit, calm = run.series(), inline(**options).series()
    for name in ("y", "z", "mu", "nu"):
        assert hit[name][1] - calm[name][1] == pytest.approx(moved.get(name, [0] * 3))
    assert tuple(run.summary["gradient_errors"].values()) == pytest.approx(errors)


def test_lost_prices_show_as_a_gradient_error():
    run = inline(faults=["drop:probability=1"], slots=1, settings={"algorithm.method": "gradient"})
    neglected = 0.01 * (np.array(GAINS) - np.diag(np.diag(GAINS))) @ run.series()["price"][0]
    assert run.summary["gradient_errors"]["r"] == pytest.approx(np.linalg.norm(neglected))
    assert run.summary["faults"] == [{"kind": "drop", "on": "price", "count": 6}]


def test_a_fault_can_be_narrowed_to_a_channel():
    options = {"slots": 1, "settings": {"algorithm.method": "gradient"}}
    change = inline("channels", faults=["bias:gradient:value=1,channels=[2]"], **options).series()[
        "y"
    ][1]
    assert change - inline("channels", **options).series()["y"][1] == pytest.approx(
        np.tile([0, -0.06, 0], (4, 1))
    )


@pytest.mark.parametrize(
    ("fault", "on_air", "afresh"),
    [
        ("sleep", True, False),
        ("sleep:radio=off", False, False),
        ("restart:memory=true", False, False),
        ("restart", False, True),
    ],
)
def test_a_silent_link(fault, on_air, afresh):
    series = inline(faults=[f"{fault}:links=[2],slots=[5,9]"], slots=15).series()
    y = series["y"][:, 1]
    assert np.ptp(y[5:10]) == 0
    assert y[10] == (y[0] if afresh else y[5])
    assert y[11] != y[10]
    assert np.flatnonzero(np.isnan(series["price"][:, 1])).tolist() == [5, 6, 7, 8, 9]
    assert (series["on_air_mw"][5:10, 1] > 0).tolist() == [on_air] * 5


@pytest.mark.parametrize(("revision", "made_up"), [(1, True), (2, False)])
def test_a_radio_that_is_off_sends_no_sinr_that_could_arrive_later(revision, made_up):
    faults = ["delay:sinr:delay=2", "sleep:links=[1],radio=off,slots=[100,101]"]
    z = inline(faults=faults, settings={"algorithm.revision": revision}, slots=106).series()["z"][
        :, 0
    ]
    assert (np.ptp(z[100:]) > 1) == made_up


def test_a_crashed_link_leaves_the_result_and_its_price_expires():
    run = inline(
        faults=["crash:links=[1],slots=[20]"],
        settings={"receiver.max_age": 5},
        slots=300,
        optimum=True,
    )
    assert run.summary["last"]["power_dbm"][0] is None
    assert run.settled


EVERYTHING = [
    *(
        "uniform:price:low=-1,high=1",
        "gaussian:sinr:std=0.2,mode=db",
        "worst_case:gradient:bound=0.01",
    ),
    *(
        "quantise:price:scale=log,step=0.5,stochastic=true",
        "clip:gradient_z:low=-1,high=1",
        "lie:senders=[2],factor=1.2",
    ),
    *(
        "stuck:dual_gradient:slots=[10,14]",
        "bit_flip:price:probability=0.1,bits=[30,52]",
        "drop:sinr:probability=0.1",
    ),
    *(
        "burst:to_bad=0.1,to_good=0.5",
        "delay:delay=1,jitter=2,probability=0.5",
        "duplicate:probability=0.3",
    ),
    *("sleep:probability=0.05", "restart:links=[3],slots=[20,24]", "crash:links=[4],slots=[50]"),
]
BROADCAST_ONLY = [
    "gaussian:cross_gain:std=1,mode=db",
    "partition:groups=[[1,2]],slots=[30,35]",
    "range:distance=14",
]


@pytest.mark.long
@pytest.mark.parametrize("example", ["application-2", "typical", "channels"])
@pytest.mark.parametrize(("method", "missing"), [("gradient", "hold"), ("augmented", "zero")])
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
def test_every_fault_is_the_same_on_both_engines_and_topologies(example, method, missing, exchange):
    faults = [
        fault
        for fault in EVERYTHING
        if (example, method) != ("typical", "gradient") or "_z" not in fault
    ]
    settings = {
        "algorithm.method": method,
        "algorithm.exchange": exchange,
        "receiver.missing": missing,
    }
    settings |= {
        "receiver.max_age": 6,
        "receiver.outlier_db": 20,
        "algorithm.step": 0.01 if method == "gradient" else None,
    }
    options = {
        "faults": faults + BROADCAST_ONLY * (exchange == "broadcast"),
        "settings": settings,
        "slots": 60,
        "seed": 3,
    }
    arrays, processes = inline(example, **options), cluster(example, **options)
    same_iterates(arrays, processes)
    for key in ("faults", "receiver"):
        assert arrays.summary[key] == processes.summary[key]
    assert all(fault["count"] for fault in arrays.summary["faults"])
    if exchange == "broadcast":
        direct = cluster(processes.folder, settings={"cluster.topology": "direct"})
        assert direct.digest == processes.digest
        assert direct.summary["messages"]["direct_prices"] >= 60 * arrays.scenario.size


@pytest.mark.long
def test_skipped_steps_are_the_same_on_both_engines():
    options = {
        "faults": ["drop:probability=0.2"],
        "settings": {"receiver.missing": "skip"},
        "slots": 400,
    }
    arrays = inline(**options)
    same_iterates(arrays, cluster(**options))
    assert arrays.summary["receiver"]["skipped_steps"] / 1200 == pytest.approx(1 - 0.8**2, abs=0.04)


def test_the_short_form_is_the_table():
    short = cli_json(
        "run",
        write(),
        "--engine",
        "inline",
        "--slots",
        30,
        "--fault",
        "drop:price:probability=0.3,senders=[1,2]",
    )
    assert (
        short["digest"]
        == inline(faults=[{"kind": "drop", "probability": 0.3, "senders": [1, 2]}], slots=30).digest
    )
    assert short["digest"] != inline(slots=30).digest


@pytest.mark.parametrize(
    ("fault", "settings", "message"),
    [
        ("dorp:price", {}, "did you mean 'drop'"),
        ("drop:price", {}, "probability: 'drop' needs"),
        ("drop:price:probabilty=0.1", {}, "did you mean 'probability'"),
        ("drop:price:probability=1.5", {}, "less than or equal to 1"),
        ("drop:gradient:probability=0.1", {}, "'drop' cannot act on 'gradient'"),
        ("gaussian:std=1", {}, "say what 'gaussian' acts on"),
        ("gaussian:price", {}, "std: this key is required"),
        ("gaussian:price:std=nan", {}, "finite"),
        ("gaussian:price:std=big", {}, "std: input should be a valid number"),
        ("uniform:price:low=2,high=1", {}, "low must not be above high"),
        ("bias:sinr:value=1,senders=[1]", {}, "'sinr' has no senders"),
        ("bias:price:value=1,senders=[4]", {}, "there is no link 4"),
        ("bias:price:value=1,channels=[2]", {}, "there is no channel 2"),
        ("bias:price:value=1,slots=[9,3]", {}, "in that order"),
        ("lie:receivers=[1]", {}, "told to every listener"),
        ("crash:slots=[3,9]", {}, "is a 'restart'"),
        ("partition:groups=[[0]]", {}, "there is no link 0"),
        ("range:distance=5", {}, "needs tx and rx"),
        ("delay:delay=5000", {}, "limited to 1000"),
        ("drop:probability=1,senders=[1]", {"algorithm.exchange": "reversed"}, "one measured sum"),
        ("bias:cross_gain:value=1", {"algorithm.exchange": "reversed"}, "knows no 'cross_gain'"),
        (
            "bias:gradient_z:value=1",
            {"problem": "typical", "links.2.sinr_max": None, "algorithm.method": "gradient"},
            "has no z",
        ),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(fault, settings, message):
    with pytest.raises(sinrlab.InputError, match=rf"faults\.1\..*{message}"):
        sinrlab.scenario(document(), settings, [fault])
