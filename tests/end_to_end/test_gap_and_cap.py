"""`snr_gap` and `sinr_cap` in the solver and the rules, against a grid of powers."""

import numpy as np
import pytest

import sinrlab.launch as sinrlab

pytestmark = pytest.mark.filterwarnings("ignore::sinrlab.launch.SinrlabWarning")

GAINS = np.array([[1.0, 0.02, 0.05], [0.04, 0.3, 0.01], [0.03, 0.02, 2.0]])
TWO_CHANNELS = np.array([[[1.0, 0.02], [0.03, 0.2]], [[0.05, 0.004], [0.01, 0.8]]])
NOISE = 0.01
GAP = 10**0.3
KEYS = {"noise": "0.01 mW", "p_max": "1 mW", "utility": "rate", "snr_gap": "3 dB"}


def scenario_of(gains=GAINS, **keys):
    return sinrlab.from_arrays(gains, rows="transmitter", **KEYS | keys)


def nats(gains, power, cap):
    """`[..., link]`, from powers `[..., channel, link]`."""
    gains = gains.reshape(-1, *gains.shape[-2:])
    signal = power * np.einsum("fii->fi", gains)
    interference = NOISE + np.einsum("...fi,fij->...fj", power, gains) - signal
    return np.log1p(np.minimum(signal / interference, cap) / GAP).sum(axis=-2)


def best_on_grids(gains, cap, p_min=0.0):
    """The greatest sum rate in nats, on a grid that closes in on its best point."""
    shape = gains.reshape(-1, *gains.shape[-2:]).shape[:2]
    axes = np.meshgrid(*[np.linspace(-1, 1, 11)] * np.prod(shape))
    offsets = np.stack(axes, axis=-1).reshape(-1, *shape)
    centre = np.full(shape, -3.0)
    for width in 3 * 0.6 ** np.arange(16):
        power = np.clip(np.exp(centre + width * offsets), p_min, 1)
        power /= np.maximum(power.sum(axis=1, keepdims=True), 1)
        rates = nats(gains, power, cap).sum(axis=1)
        centre = np.log(power[rates.argmax()])
    return rates.max()


@pytest.mark.parametrize(
    ("keys", "cap", "p_min"),
    [
        ({}, np.inf, 0),
        ({"sinr_cap": "10 dB"}, 10, 0),
        ({"sinr_cap": "10 dB", "p_min": "0.4 mW"}, 10, 0.4),
    ],
)
def test_solve_proves_the_optimum_of_the_true_rate(keys, cap, p_min):
    solution = sinrlab.solve(scenario_of(**keys))
    reference = solution.summary["reference"]
    best = best_on_grids(GAINS, cap, p_min)
    assert solution.certified
    assert reference["value"] == pytest.approx(best, rel=1e-3)
    assert reference["bound"] >= best
    rates = nats(GAINS, solution.optimum.power_mw[None], cap)
    assert solution.optimum.rate == pytest.approx(rates / np.log(2))
    assert reference["value"] == pytest.approx(rates.sum())


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["augmented", "wmmse", "adp"])
@pytest.mark.parametrize(("keys", "cap"), [({}, np.inf), ({"sinr_cap": "10 dB"}, 10)])
def test_the_rules_reach_that_optimum(method, keys, cap):
    run = sinrlab.run(scenario_of(**keys), method=method, engine="inline", slots=120, optimum=False)
    assert run.last.utility == pytest.approx(best_on_grids(GAINS, cap), rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("method", ["augmented", "wmmse", "adp"])
@pytest.mark.parametrize("gains", [GAINS, TWO_CHANNELS], ids=["one", "two"])
def test_they_reach_it_on_real_processes_and_on_two_channels(method, gains):
    engine = "cluster" if gains is GAINS else "inline"
    run = sinrlab.run(scenario_of(gains, sinr_cap="10 dB"), method=method, engine=engine, slots=80)
    assert run.last.utility == pytest.approx(best_on_grids(gains, 10), rel=2e-3)
    assert abs(run.summary["last"]["gap_db"]) < 0.02


def test_a_cap_that_no_link_reaches_changes_nothing():
    plain, capped = (
        sinrlab.run(scenario, method="wmmse", engine="inline", slots=20, optimum=False)
        for scenario in (scenario_of(), scenario_of(sinr_cap="60 dB"))
    )
    assert capped.last.power_mw == pytest.approx(plain.last.power_mw, rel=1e-12)


def test_water_filling_stops_at_the_cap_and_allows_for_the_gap():
    gains = np.array([1.0, 0.04, 0.03]).reshape(3, 1, 1)
    scenario = scenario_of(gains, sinr_cap="10 dB")
    run = sinrlab.run(scenario, method="water-filling", engine="inline", slots=2, optimum=False)
    floors = GAP * NOISE / gains.ravel()[1:]
    assert run.last.power_mw[0] == pytest.approx([0.1, *((0.9 + floors.sum()) / 2 - floors)])


def test_the_gap_to_the_optimum_is_finite_where_all_links_that_are_on_are_capped():
    scenario = scenario_of(sinr_cap="3 dB")
    run = sinrlab.run(scenario, method=lambda obs: obs.index == 0, engine="inline", slots=2)
    assert run.summary["last"]["gap_db"] == pytest.approx(10 * np.log10(7), abs=1e-3)


@pytest.mark.parametrize("gains", [GAINS, TWO_CHANNELS], ids=["one", "two"])
def test_a_minimum_rate_allows_for_the_gap_and_the_cap(gains):
    floor = 1.5 if gains is GAINS else 2.4
    scenario = scenario_of(gains, sinr_cap="10 dB", qos_min={"utility": "rate", "value": floor})
    power = sinrlab.solve(scenario, "min-power").optimum.power_mw
    assert nats(gains, np.atleast_2d(power.T), 10) == pytest.approx(floor, rel=1e-5)


def test_sinr_constraints_and_other_utilities_keep_the_true_sinr():
    solution = sinrlab.solve(scenario_of(sinr_cap="3 dB", sinr_min="9 dB"))
    assert solution.optimum.sinr_db.min() > 9 - 1e-4
    assert solution.optimum.rate == pytest.approx([1, 1, 1])
    scenario = scenario_of(utility="log", sinr_cap="3 dB")
    last = sinrlab.run(scenario, engine="inline", slots=2, optimum=False).last
    assert last.utility == pytest.approx(last.sinr_db.sum() * np.log(10) / 10)


def test_a_method_that_ignores_the_cap_says_so():
    scenario = scenario_of(sinr_cap="10 dB").changed({"algorithm.method": "gradient"})
    assert [note.code for note in scenario.notes] == ["ignored_setting"]


@pytest.mark.parametrize(
    ("gains", "keys", "words"),
    [
        (GAINS, {"snr_gap": "-1 dB"}, "snr_gap: it must be at least 0 dB"),
        (TWO_CHANNELS, {"snr_gap": [["1 dB", "2 dB"]] * 2}, "the same snr_gap on all channels"),
        (
            GAINS,
            {"sinr_cap": "3 dB", "qos_min": {"utility": "rate", "value": 1.0}},
            "with this sinr_cap it must be under 0.693",
        ),
        (
            TWO_CHANNELS,
            {"sinr_cap": "10 dB", "qos_max": {"utility": "rate", "value": 1.0}},
            "qos_max: .* sinr_cap",
        ),
    ],
)
def test_what_is_refused(gains, keys, words):
    with pytest.raises(sinrlab.InputError, match=words):
        scenario_of(gains, **keys)


def test_loglog_takes_the_gap_and_warns_of_the_cap():
    scenario = scenario_of(utility="loglog", sinr_cap="3 dB")
    run = sinrlab.run(scenario, engine="inline", slots=100)
    assert run.summary["warning_codes"] == ["ignored_setting"]
    assert run.last.utility == pytest.approx(
        np.log(nats(GAINS, run.last.power_mw[None], np.inf)).sum()
    )
