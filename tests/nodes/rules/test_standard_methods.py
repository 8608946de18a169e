"""The field's methods against their papers' own forms, written here with no code of sinrlab."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq
from support import cli, cluster, inline, same_iterates, write

import sinrlab.launch as sinrlab

METHODS = ("wmmse", "fp", "adp", "water-filling", "open-loop", "full-power", "random-power")
NOISE, BUDGET = 0.1, 2.0


def drawn(seed, links=5, channels=1, cross=1.0):
    rng = np.random.default_rng(seed)
    gains = rng.exponential(size=(channels, links, links)) * np.where(np.eye(links), 1, cross)
    return gains, rng.uniform(0.5, 2, links)


def scenario(gains, weights, method, utility="rate", **algorithm):
    return {
        "channels": len(gains),
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": f"{NOISE} mW", "p_max": f"{BUDGET} mW", "utility": utility},
        "links": [{"weight": float(weight)} for weight in weights],
        "algorithm": {"method": method, "slots": 15} | algorithm,
    }


def sent(document):
    """`[slot, channel, link]`."""
    return np.atleast_3d(inline(document).series()["on_air_mw"]).swapaxes(1, 2)


def split(gains, power):
    """Each receiver's own gain, and all that it receives."""
    return np.einsum("fii->fi", gains), NOISE + np.einsum("fij,fi->fj", gains, power)


def spend(power_at):
    """For one link: the powers at the least multiplier that keeps the budget."""
    if power_at(0.0).sum() <= BUDGET:
        return power_at(0.0)
    return power_at(
        brentq(
            lambda mu: power_at(mu).sum() - BUDGET,
            1e-300,
            1e9,
            xtol=1e-300,
            rtol=1e-15,
            maxiter=999,
        )
    )


def wmmse_step(gains, weights, power):
    """With the receive filter u, the weight of the error and the amplitude v."""
    direct, received = split(gains, power)
    u = np.sqrt(direct * power) / received
    error_weight = 1 / (1 - u * np.sqrt(direct * power))
    above = weights * error_weight * u * np.sqrt(direct)
    below = np.einsum("fij,fj->fi", gains, weights * error_weight * u**2)
    columns = zip(above.T, below.T, strict=True)
    return np.transpose([spend(lambda mu, a=a, b=b: (a / (b + mu)) ** 2) for a, b in columns])


def fp_step(gains, weights, power):
    """With the auxiliary SINR and the quadratic transform's y."""
    direct, received = split(gains, power)
    gamma = direct * power / (received - direct * power)
    y = np.sqrt(weights * (1 + gamma) * direct * power) / received
    return np.minimum(
        BUDGET, y**2 * weights * (1 + gamma) * direct / np.einsum("fij,fj->fi", gains, y**2) ** 2
    )


def adp_step(gains, weights, power):
    direct, received = split(gains, power)
    interference = received - direct * power
    price = weights * direct * power / (interference * received)
    tax = np.einsum("fij,fj->fi", gains, price) - direct * price
    links = zip(weights, np.maximum(tax, 1e-200).T, (interference / direct).T, strict=True)
    return np.transpose(
        [spend(lambda mu, w=w, t=t, f=f: np.maximum(w / (t + mu) - f, 0)) for w, t, f in links]
    )


def water_filling_step(gains, weights, power):
    """By sorting the floors."""
    direct, received = split(gains, power)
    floors = received / direct - power
    levels = (BUDGET + np.sort(floors, axis=0).cumsum(axis=0)) / np.arange(1, len(gains) + 1)[
        :, None
    ]
    return np.maximum(levels.min(axis=0) - floors, 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "step", "channels"),
    [
        ("wmmse", wmmse_step, 1),
        ("wmmse", wmmse_step, 3),
        ("fp", fp_step, 1),
        ("adp", adp_step, 1),
        ("adp", adp_step, 3),
        ("water-filling", water_filling_step, 4),
    ],
)
def test_each_slot_is_the_papers_step(method, step, channels, seed):
    gains, weights = drawn(seed, channels=channels, cross=0.4)
    powers = sent(scenario(gains, weights, method))
    np.testing.assert_allclose(powers[0], BUDGET / channels)
    for before, after in pairwise(powers):
        np.testing.assert_allclose(after, step(gains, weights, before), rtol=1e-6, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(("utility", "channels"), [("log", 1), ("loglog", 1), ("log", 2)])
def test_adp_reaches_the_optimum_of_a_concave_utility(utility, channels):
    document = scenario(*drawn(3, channels=channels, cross=0.2), "adp", utility, slots=150)
    np.testing.assert_allclose(
        inline(document).last.power_mw, sinrlab.solve(document).optimum.power_mw, rtol=1e-3
    )


def test_open_loop_is_the_standards_formula():
    gains, weights = drawn(0)
    loss_db = -10 * np.log10(np.diag(gains[0]))
    run = inline(scenario(gains, weights, "open-loop", compensation=0.6, p0_dbm=1.0))
    np.testing.assert_allclose(
        run.last.power_dbm, np.minimum(10 * np.log10(BUDGET), 1.0 + 0.6 * loss_db)
    )
    full = inline(scenario(gains, weights, "open-loop", compensation=1.0, target_snr_db=3.0))
    np.testing.assert_allclose(
        full.last.power_dbm, np.minimum(10 * np.log10(BUDGET), 3.0 - 10 + loss_db)
    )


def test_full_power_spreads_the_budget_under_the_masks():
    document = scenario(*drawn(0, channels=3), "full-power")
    document["links"][0]["mask"] = ["0.2 mW", "2 mW", "2 mW"]
    np.testing.assert_allclose(sent(document)[-1].T[:2], [[0.2, 0.9, 0.9], [2 / 3] * 3])


def test_random_power_is_uniform_and_differs_by_seed_and_network():
    document = scenario(*drawn(0, links=100), "random-power", slots=1)
    two_seeds = (document, document | {"seed": 1})
    fractions = np.array([sent(seeded)[-1, 0] for seeded in two_seeds]) / BUDGET
    other = sent(scenario(*drawn(1, links=100), "random-power", slots=1))[-1, 0] / BUDGET
    assert np.abs(np.sort(fractions.ravel()) - np.linspace(0, 1, 200)).max() < 0.12
    assert np.abs(np.triu(np.corrcoef([*fractions, other]), 1)).max() < 0.35


def test_a_given_first_power_is_kept():
    document = scenario(*drawn(0), "wmmse")
    document["links"][1]["p_init"] = "0.02 mW"
    np.testing.assert_allclose(sent(document)[0, 0], [2, 0.02, 2, 2, 2])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("method", "channels"),
    [*((method, 1) for method in METHODS[::2]), ("adp", 1), ("water-filling", 2)],
)
def test_processes_agree_with_the_inline_engine_behind_faults(method, channels):
    document = scenario(*drawn(4, links=3, channels=channels), method)
    document["faults"] = [{"kind": "gaussian", "on": "sinr", "std": 0.5, "mode": "db"}]
    document["faults"] += [{"kind": "restart", "links": [2], "slots": [4, 6]}]
    if method in ("wmmse", "adp"):
        document["faults"] += [
            {"kind": "drop", "probability": 0.3},
            {"kind": "delay", "delay": 1, "jitter": 1},
        ]
    same_iterates(cluster(document), inline(document), 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_method_says_what_it_ignores_and_permits_still_hold(method):
    document = scenario(*drawn(0), method, "log")
    document["links"][0]["interference_max"] = "0.2 mW"
    codes = inline(document).summary["warning_codes"]
    assert "limit_ignored" in codes
    assert ("utility_ignored" in codes) == (method in ("wmmse", "fp"))
    assert inline(document, settings={"algorithm.protect": True}).summary["on_air"]["outage"] == 0


def test_a_step_above_one_is_refused():
    assert (
        "algorithm.step" in cli("run", write(scenario(*drawn(0), "adp", step=2.0)), status=2).stderr
    )


def test_rates_are_given_for_any_utility_and_in_bits_a_second():
    gains, weights = drawn(1, channels=2)
    run = inline(scenario(gains, weights, "augmented", "log") | {"bandwidth": "2.5 MHz"})
    direct, received = split(gains, run.last.power_mw.T)
    rates = np.log2(received / (received - direct * run.last.power_mw.T)).sum(axis=0)
    np.testing.assert_allclose(run.last.rate, rates)
    np.testing.assert_allclose(run.series()["rate_bps"][-1], 2.5e6 * rates)
    assert run.summary["last"]["sum_rate_bps"] == pytest.approx(2.5e6 * rates.sum())


@pytest.mark.long
def test_wmmse_has_its_known_mean_and_the_default_method_is_no_worse():
    network = {"channel": {"model": "rayleigh"}, "layout": {"links": 10}}
    network["defaults"] = {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"}
    options = {
        "networks": 2000,
        "seeds": 1,
        "slots": 100,
        "optimum": False,
        "workers": 1,
        "figures": (),
    }
    sweep = sinrlab.sweep(network, {"algorithm.method": ["wmmse", "augmented"]}, **options)
    wmmse, default = sweep.column("last_sum_rate").reshape(2, -1).mean(axis=1)
    assert wmmse == pytest.approx(2.836, abs=0.05)
    assert default >= wmmse


@pytest.mark.sampled
@pytest.mark.parametrize(("channels", "snr_db"), [(1, 0), (3, 0), (3, 20), (3, 40)])
def test_the_default_method_converges_on_rate_within_the_limits(channels, snr_db):
    gains, weights = drawn(snr_db, channels=channels, cross=0.3)
    document = scenario(
        gains * 10 ** (snr_db / 10) * NOISE / BUDGET, weights, "augmented", slots=500
    )
    document["links"][1]["qos_min"] = {"utility": "rate", "value": 0.1}
    document["budgets"] = [{"links": [1, 2, 3], "p_max": "3 mW"}]
    run = inline(document, optimum=True)
    assert run.settled
    assert run.last.limits_broken == []
    assert run.last.utility > 0.8 * run.summary["reference"]["value"]


def textbook_sum_rates(method, gains, noise, steps):
    """From full power with a budget of 1, and no floor on the powers. `gains[network, tx, rx]`."""
    direct = np.einsum("nii->ni", gains)
    cross = gains * (1 - np.eye(gains.shape[-1]))
    amplitude = np.ones(direct.shape)
    for _ in range(steps):
        interference = noise + np.einsum("nij,ni->nj", cross, amplitude**2)
        received = interference + direct * amplitude**2
        equaliser = np.sqrt(direct) * amplitude / received
        error_weight = received / interference
        if method == "wmmse":
            cost = np.einsum("nij,nj->ni", gains, error_weight * equaliser**2)
            amplitude = np.minimum(error_weight * equaliser * np.sqrt(direct) / cost, 1)
        else:
            cost = np.einsum("nij,nj->ni", cross, error_weight * equaliser**2) + 1e-200
            amplitude = np.sqrt(np.clip(1 / cost - interference / direct, 0, 1))
    interference = noise + np.einsum("nij,ni->nj", cross, amplitude**2)
    return np.log2(1 + direct * amplitude**2 / interference).sum(axis=1)


def crowded_networks(method, snr_db, **algorithm):
    """The gains of 60 networks of 20 links, and a scenario that reads them."""
    gains = np.random.default_rng(1).exponential(size=(60, 20, 20))
    np.save("crowded.npy", gains)
    return gains, {
        "channel": {"gains": "crowded.npy", "rows": "transmitter", "index": 0},
        "defaults": {"noise": f"{-snr_db} dBm", "p_max": "1 mW", "utility": "rate"},
        "algorithm": {"method": method, "slots": 100} | algorithm,
    }


def swept_sum_rates(document):
    sweep = sinrlab.sweep(document, seeds=1, networks=60, optimum=False, workers=1, figures=())
    return np.array([row["last_sum_rate"] for row in sweep.rows])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("method", "snr_db", "slots"),
    [("wmmse", 20, 100), ("wmmse", 30, 100), ("wmmse", 40, 400), ("adp", 30, 100)],
)
def test_the_least_power_that_a_link_sends_does_not_change_the_result(method, snr_db, slots):
    gains, document = crowded_networks(method, snr_db, slots=slots)
    expected = textbook_sum_rates(method, gains, 10 ** (-snr_db / 10), slots)
    np.testing.assert_allclose(swept_sum_rates(document), expected, atol=1e-7)


@pytest.mark.long
def test_link_processes_give_the_textbooks_wmmse_where_revision_2_does_not():
    gains, earlier = crowded_networks("wmmse", 20, revision=2)
    expected = textbook_sum_rates("wmmse", gains, 0.01, 100)
    errors = np.abs(swept_sum_rates(earlier) - expected)
    assert errors.max() > 0.1
    worst = int(errors.argmax())
    run = cluster(crowded_networks("wmmse", 20)[1], settings={"channel.index": worst})
    assert run.last.sum_rate == pytest.approx(expected[worst], abs=1e-7)
