"""`allocate`, the powers of sweeps, and what is said about a wrong argument."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from policies import BatchedPricing, Pricing
from support import inline

import sinrlab.launch as sinrlab

UNIT = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"}
GAINS = np.random.default_rng(3).exponential(size=(700, 10, 10))


def plain_wmmse(gains, weight=1.0, steps=100):
    direct = np.einsum("nii->ni", gains)
    v = np.ones(direct.shape)
    for _ in range(steps):
        u = np.sqrt(direct) * v / (1 + np.einsum("nij,ni->nj", gains, v**2))
        w = weight / (1 - u * np.sqrt(direct) * v)
        v = np.minimum(w * u * np.sqrt(direct) / np.einsum("nij,nj->ni", gains, w * u**2), 1)
    return v**2


def rates_of(gains, power):
    signal = np.einsum("nii->ni", gains) * power
    return np.log2(1 + signal / (1 + np.einsum("nij,ni->nj", gains, power) - signal))


def test_a_batch_gives_the_powers_of_a_plain_loop_with_no_folder_and_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sinrlab.allocate(GAINS, method="wmmse", **UNIT)
    expected = plain_wmmse(GAINS)
    np.testing.assert_allclose(result.power_mw, expected, atol=1e-8)
    np.testing.assert_allclose(result.rate, rates_of(GAINS, expected), atol=1e-8)
    np.testing.assert_allclose(result.sum_rate, result.rate.sum(axis=1))
    np.testing.assert_allclose(np.log2(1 + result.sinr), result.rate, atol=1e-12)
    assert not list(Path().iterdir())


def test_one_matrix_has_no_network_axis_and_rows_and_scale_are_obeyed():
    options = UNIT | {"rows": "receiver", "scale": "db", "method": "wmmse"}
    in_db = 10 * np.log10(GAINS[:3].swapaxes(1, 2))
    expected = plain_wmmse(GAINS[:3])
    np.testing.assert_allclose(sinrlab.allocate(in_db, **options).power_mw, expected, atol=1e-8)
    one = sinrlab.allocate(in_db[1].tolist(), **options)
    np.testing.assert_allclose(one.power_mw, expected[1], atol=1e-8)
    assert np.shape(one.sum_rate) == ()


def test_weights_may_differ_by_network():
    weight = np.random.default_rng(0).uniform(0.1, 1, (650, 10))
    result = sinrlab.allocate(GAINS[:650], method="wmmse", weight=weight, slots=20, **UNIT)
    np.testing.assert_allclose(result.power_mw, plain_wmmse(GAINS[:650], weight, 20), atol=1e-8)


@pytest.mark.sampled
@pytest.mark.parametrize("method", [None, "adp", "random-power", Pricing, BatchedPricing])
def test_each_network_gets_what_its_own_run_gives(method):
    gains = GAINS[:3, :4, :4].copy()
    gains[0, 0, 1] = gains[2, 3, 3] = 0.0
    faults = [] if method == "random-power" else ["drop:probability=0.3"]
    result = sinrlab.allocate(gains, method=method, slots=15, faults=faults, seed=5, **UNIT)
    for number, matrix in enumerate(gains):
        scenario = sinrlab.from_arrays(matrix, **UNIT)
        run = inline(scenario, method=method, slots=15, faults=faults, seed=5 + number)
        np.testing.assert_allclose(result.power_mw[number], run.last.power_mw, atol=1e-9)


def test_channels_come_last_in_the_result():
    gains = GAINS[:6, :4, :4].reshape(2, 3, 4, 4)
    result = sinrlab.allocate(gains, method="water-filling", slots=5, **UNIT)
    scenario = sinrlab.from_arrays(gains[1], channel_axis=0, **UNIT)
    run = inline(scenario, method="water-filling", slots=5)
    np.testing.assert_allclose(result.power_mw[1], run.last.power_mw, atol=1e-9)


def test_a_violated_constraint_is_warned_of_by_network():
    gains = np.array([np.eye(2) * 10, np.eye(2)])
    with pytest.warns(sinrlab.SinrlabWarning, match="on 1 of 2"):
        result = sinrlab.allocate(gains, method="foschini-miljanic", sinr_min="3 dB", **UNIT)
    np.testing.assert_allclose(result.violation_db, [0, 3], atol=0.01)


def with_entry(value):
    gains = GAINS[:5].copy()
    gains[3, 1, 2] = value
    return gains


@pytest.mark.parametrize(
    ("gains", "options", "said"),
    [
        (with_entry(np.nan), {}, r"network 3 \(from 0\), row 2, column 3 is nan"),
        (with_entry(-1), {}, "network 3 .* cannot be negative"),
        (GAINS[:5].astype(complex), {}, "amplitude"),
        (GAINS[:5].T, {}, "moveaxis"),
        ("gains.npy", {}, "takes an array"),
        (GAINS[:5], {"weight": np.ones((4, 10))}, r"not \[network, link\]"),
        (GAINS[:5], {"noise": np.ones((5, 10)), "power_unit": "mW"}, "only weight"),
        (GAINS[:5], {"settings": {"algorithm.protect": True}}, "protect"),
        (GAINS[:5], {"index_axis": 2}, "networks first"),
        (GAINS[:5], {"method": "wmse"}, "did you mean 'wmmse'"),
    ],
)
def test_what_allocate_cannot_take_is_explained(gains, options, said):
    with pytest.raises(sinrlab.InputError, match=said):
        sinrlab.allocate(gains, **UNIT | options)


def test_divergence_names_the_network():
    options = {"method": "gradient", "settings": {"algorithm.step": 500}}
    with pytest.raises(sinrlab.DivergedError, match=r"network \d"):
        sinrlab.allocate(GAINS[:3], **UNIT | options)


def test_a_sweep_keeps_each_links_powers_on_request():
    batch = sinrlab.from_arrays(GAINS[:4], index_axis=0, utility="rate", **UNIT)
    options = {"method": "wmmse", "networks": 4, "seeds": 1, "slots": 30, "figures": ()}
    study = sinrlab.sweep(batch, keep_powers=True, optimum=False, **options)
    np.testing.assert_allclose(study.power_mw, plain_wmmse(GAINS[:4], steps=30), atol=1e-8)
    np.testing.assert_array_equal(sinrlab.load_sweep(study.folder).power_mw, study.power_mw)
    without = sinrlab.sweep(batch, optimum=False, **options)
    with pytest.raises(sinrlab.InputError, match="keep_powers=True"):
        _ = without.power_mw
    for name, said in [("sum_rate", "'last_sum_rate'"), ("setled_at", "'settled_at'")]:
        with pytest.raises(KeyError, match=f"did you mean {said}"):
            without.column(name)


@pytest.mark.parametrize("function", [sinrlab.solve, sinrlab.run, sinrlab.check, sinrlab.sweep])
@pytest.mark.parametrize(
    ("source", "said"),
    [
        (GAINS[0], "from_arrays"),
        ([[1.0]], "from_arrays"),
        (None, "not a value of type NoneType"),
        ("gains.mat", "is a data file"),
    ],
)
def test_what_is_no_scenario_is_explained(function, source, said):
    with pytest.raises(sinrlab.InputError, match=said):
        function(source)
