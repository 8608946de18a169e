"""Networks that are drawn: independent Rayleigh gains, and hexagonal cells."""

import numpy as np
import pytest
from scipy import stats

import sinrlab.launch as sinrlab

RAYLEIGH = {"channel": {"model": "rayleigh"}, "layout": {"links": 3}, "defaults": {"noise": "1 mW", "p_max": "1 mW"}}


def test_rayleigh_gains_are_independent_and_exponential():
    first, second = (sinrlab.scenario(RAYLEIGH, {"layout.links": 150, "channel.seed": seed}).gains for seed in (0, 1))
    for sample in (first.ravel(), first.diagonal()):
        assert stats.kstest(sample, "expon").pvalue > 0.01
    for other in (second, first.T - np.diag(first.diagonal() - 1), np.roll(first, 1, 0), np.roll(first, 1, 1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.03


def test_rayleigh_links_may_be_listed():
    listed = sinrlab.scenario(RAYLEIGH, {"layout": None, "links": [{}, {}, {"weight": 2.0}]})
    assert np.array_equal(listed.gains, sinrlab.scenario(RAYLEIGH).gains)


@pytest.mark.parametrize("setting", [{"layout.seed": 1}, {"layout.side": 9.0}, {"channel.fading": "rayleigh"}])
def test_rayleigh_refuses_keys_without_effect(setting):
    with pytest.raises(sinrlab.InputError, match=next(iter(setting))):
        sinrlab.scenario(RAYLEIGH, setting)


def test_each_rayleigh_network_of_a_sweep_is_a_new_draw(tmp_path):
    rows = sinrlab.sweep(RAYLEIGH, networks=3, seeds=1, slots=20, workers=1, out=tmp_path, figures=()).rows
    assert len({row["last_utility"] for row in rows}) == 3
