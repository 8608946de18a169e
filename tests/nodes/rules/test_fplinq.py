"""FPLinQ against the central iteration, and behind faults."""

import numpy as np
import pytest

import sinrlab.launch as sinrlab

pytestmark = pytest.mark.filterwarnings("ignore::sinrlab.launch.SinrlabWarning")

SMALL = {"layout.links": 12, "layout.side": 200}
NOISE_MW = 10**-16.9 * 5e6


def central(gains, weight=1.0, p_max=1e4, gap=1.0, self_interference=0.0):
    """Which links are on after 100 of Shen and Yu's updates. Rows are transmitters."""
    direct = np.diag(gains) / gap
    cross = gains - np.diag(np.diag(gains) - self_interference)
    power = p_max * np.ones(len(gains))
    for _ in range(100):
        interference = NOISE_MW + power @ cross
        z = direct * power / interference
        y = np.sqrt(weight * (1 + z) * direct * power) / (interference + direct * power)
        harm = cross @ y**2 + direct * y**2
        power = np.minimum(p_max, y**2 * weight * (1 + z) * direct / harm**2)
    return np.sqrt(power / p_max) > 0.5


def run(settings, slots=110, **options):
    options = {"engine": "inline", "optimum": False} | options
    return sinrlab.run("fplinq", settings=SMALL | settings, slots=slots, **options)


@pytest.mark.parametrize("heeds_gap", [False, True])
def test_it_gives_the_central_schedule_and_transmits_only_on_or_off(heeds_gap):
    settings = {"algorithm.heeds_gap": heeds_gap, "defaults.power_levels": None}
    result = run(settings)
    expected = central(sinrlab.scenario("fplinq", SMALL).gains, gap=10**0.6 if heeds_gap else 1.0)
    assert 0 < expected.sum() < 12
    assert (result.last.power_mw > 1).tolist() == expected.tolist()
    power_dbm = result.series()["power_dbm"]
    assert (np.isclose(power_dbm, 40) | (power_dbm < -100)).all()
    assert "incoming_gains" not in result.summary["warning_codes"]


def test_it_heeds_weights_budgets_and_self_interference():
    gains = sinrlab.scenario("fplinq", SMALL).gains
    random = np.random.default_rng(1)
    weight, p_max = random.uniform(0.2, 3, 12), 10 ** random.uniform(1, 4, 12)
    links = [{"weight": w, "p_max": f"{p} mW"} for w, p in zip(weight.tolist(), p_max, strict=True)]
    document = {
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": f"{NOISE_MW} mW", "utility": "rate", "self_interference": 1e-9},
        "links": links,
    }
    result = sinrlab.run(document, method="fplinq", engine="inline", slots=110, optimum=False)
    expected = central(gains, weight, p_max, self_interference=1e-9)
    assert result.last.power_mw == pytest.approx(expected * p_max, abs=1e-9)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "fault",
    [
        "drop:message:probability=0.3",
        "delay:message:delay=2,jitter=2",
        "restart:links=[3],slots=[20,25]",
    ],
)
def test_lost_and_late_gains_and_a_restart_cost_little(fault):
    assert run({}, faults=[fault]).last.sum_rate > 0.9 * run({}).last.sum_rate


def test_any_numbers_in_a_message_give_finite_powers():
    faults = ["bit_flip:message:probability=0.5", "gaussian:message:std=1e30"]
    assert np.isfinite(run({}, slots=20, faults=faults).last.power_mw).all()


@pytest.mark.long
def test_it_is_a_sound_policy():
    sinrlab.check_policy("fplinq")


def test_several_channels_are_refused():
    with pytest.raises(sinrlab.InputError, match="works on one channel"):
        sinrlab.scenario("fplinq", {"channels": 2})
