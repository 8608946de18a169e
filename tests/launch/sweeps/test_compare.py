"""Comparisons of methods."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import ROOT, cli, cli_json, inline, write

import sinrlab.launch as sinrlab

GAINS = np.random.default_rng(0).exponential(size=(6, 4, 4))
QUICK = {"networks": 6, "workers": 1, "figures": (), "optimum": False}


@pytest.fixture
def batch():
    np.save("gains.npy", GAINS)
    channel = {"gains": "gains.npy", "rows": "transmitter", "index": 0}
    defaults = {"noise": "1 mW", "p_max": "2 mW", "utility": "rate"}
    return write({"channel": channel, "defaults": defaults, "algorithm": {"slots": 40}})


def rates(power):
    signal = np.einsum("nii,ni->ni", GAINS, power)
    return np.log2(1 + signal / (1 + np.einsum("nij,ni->nj", GAINS, power) - signal))


def figure(result, method, metric):
    return next(row for row in result.summary if (row["method"], row["metric"]) == (method, metric))


def test_figures_and_paired_differences_are_those_of_the_powers(batch):
    given = np.random.default_rng(1).uniform(0, 1, (6, 4)) * [1, 1, 0, 1]
    result = sinrlab.compare(
        batch, ["full-power", "wmmse"], powers={"net": given}, power_unit="share", **QUICK
    )
    full = rates(np.full((6, 4), 2.0))
    learned = rates(2 * given)
    np.testing.assert_allclose(result.column("last_sum_rate", "net"), learned.sum(axis=1))
    paired = stats.ttest_rel(learned.sum(axis=1), full.sum(axis=1)).confidence_interval()
    row = figure(result, "net", "sum_rate")
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(paired)
    jain = full.sum(axis=1) ** 2 / (4 * (full**2).sum(axis=1))
    assert figure(result, "full-power", "fairness")["mean"] == pytest.approx(jain.mean())
    assert figure(result, "full-power", "rate_p5")["mean"] == pytest.approx(
        np.percentile(full, 5), rel=1e-5
    )
    assert figure(result, "net", "power_mw")["mean"] == pytest.approx(2 * given.sum() / 6)
    assert [figure(result, name, "messages")["mean"] > 0 for name in result.methods] == [
        False,
        True,
        False,
    ]
    assert result.page.read_text().count("<img") == 4


def test_a_row_is_its_own_run_with_the_same_faults(batch):
    lossy = ["drop:price:probability=0.4"]
    result = sinrlab.compare(batch, "wmmse,fp,adp[step=0.5]", faults=lossy, seeds=2, **QUICK)
    row = result.rows[-1]
    keys = {"algorithm.method": "adp", "algorithm.step": 0.5, "channel.index": 5}
    series = inline(batch, settings=keys, faults=lossy, seed=row["seed"]).series()
    assert (row["curve"][0], row["curve"][-1]) == pytest.approx(
        series["sum_rate"][[0, -1]], rel=1e-6
    )
    assert row["air_sum_rate"] == pytest.approx(series["sum_rate"].mean())
    np.testing.assert_allclose(row["rates"], series["rate"][-1], rtol=1e-6)
    assert figure(result, "fp", "sum_rate")["difference_high"] == 0


class Half(sinrlab.Rule):
    objective, publishes = None, ()

    def start(self):
        return {"y": self.link.y_max - np.log(2)}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0}

    def step(self, state, gradient, interference, price_sum):
        return self.start()


def test_a_users_rule_takes_part_and_keys_stay_with_their_method(batch):
    sinrlab.register("half", Half)
    keys = {"algorithm.method": "open-loop", "algorithm.compensation": 0.0, "algorithm.p0_dbm": 0.0}
    result = sinrlab.compare(
        batch, {"mine": {"method": "half"}, "open-loop": {}}, settings=keys, **QUICK
    )
    for method in result.methods:
        np.testing.assert_allclose(
            result.column("last_sum_rate", method), rates(np.ones((6, 4))).sum(axis=1)
        )


@pytest.mark.long
def test_a_method_sets_scenario_keys_for_itself_alone(batch):
    options = {
        "faults": ["bit_flip:price:probability=0.05"],
        "settings": {"defaults.utility": "log"},
    }
    labels = [
        "augmented",
        "augmented[receiver.outlier_db=10,step=0.3]",
        "augmented[algorithm.slots=5]",
    ]
    result = sinrlab.compare(batch, ",".join(labels), **options, **QUICK)
    keys = [{}, {"receiver.outlier_db": 10, "algorithm.step": 0.3}, {"algorithm.slots": 5}]
    for label, settings in zip(labels, keys, strict=True):
        settings = options["settings"] | settings
        alone = sinrlab.sweep(batch, seeds=1, **options | {"settings": settings}, **QUICK)
        np.testing.assert_array_equal(
            result.column("air_sum_rate", label), alone.column("air_sum_rate")
        )


@pytest.mark.long
def test_convergence_and_messages_are_blank_without_the_optimum_that_judges_them(batch):
    options = QUICK | {"settings": {"defaults.utility": "log"}, "slots": 150}
    judged = sinrlab.compare(batch, ["augmented", "full-power"], **options | {"optimum": True})
    assert figure(judged, "augmented", "settled")["mean"] == 1
    slots = figure(judged, "augmented", "settled_at")["mean"]
    assert figure(judged, "augmented", "messages")["mean"] == pytest.approx(4 * slots)
    assert "--optimum" not in judged.page.read_text()
    result = sinrlab.compare(batch, ["augmented", "full-power"], **options)
    for metric in ("settled", "settled_at", "messages"):
        assert figure(result, "augmented", metric)["mean"] is None
        assert figure(result, "full-power", metric)["difference"] is None
    assert figure(result, "full-power", "messages")["mean"] == 0
    assert "--optimum" in result.page.read_text()


@pytest.mark.long
def test_the_command_reads_a_file_and_its_folder_resumes_elsewhere(batch):
    np.savetxt("mine.csv", np.full((6, 4), 6.0), delimiter=",")
    flags = [
        "--powers",
        "mine.csv",
        "--power-unit",
        "dBm",
        "--vary",
        "defaults.noise=1 mW,2 mW",
        "--networks",
        3,
    ]
    first = cli_json(
        "compare",
        batch,
        "--methods",
        "wmmse",
        *flags,
        "--workers",
        1,
        "--figures",
        "none",
        "--out",
        "a",
    )
    assert any(
        text.startswith("mine: 6 of 6 trials end with a constraint violated")
        for text in first["warnings"]
    )
    shutil.move("a", "b")
    for name in ("mine.csv", "gains.npy", "b/comparison.html"):
        Path(name).unlink()
    assert cli_json("resume", "b")["summary"] == first["summary"]
    assert {row["method"] for row in sinrlab.load_sweep("b").rows} == {"wmmse", "mine"}
    np.save("b/powers-1.npy", np.ones((3, 1, 4)))
    assert "has changed" in cli("resume", "b", status=2).stderr


@pytest.mark.parametrize(
    ("methods", "more", "words"),
    [
        (["wmmse", "wmmse"], {}, "a name of its own"),
        (["wmse"], {}, "wmmse"),
        (["adp[step]"], {}, "step"),
        (["adp[receiver.outlier=3]"], {}, "outlier_db"),
        (["adp[channel.index=3]"], {}, "the same networks"),
        (["adp[seed=3]"], {}, "the same networks"),
        (["adp[receiver.max_age=3]"], {"vary": {"receiver.max_age": [1, 2]}}, "cannot be varied"),
        (["adp"], {"vary": {"algorithm.method": ["fp", "adp"]}}, "cannot be varied"),
        (["adp"], {"powers": {"p": np.ones((6, 4))}}, "--power-unit"),
        (["adp"], {"powers": {"p": np.ones((4, 6))}, "power_unit": "mW"}, "their shape is 4x6"),
        (["adp"], {"powers": {"p": np.ones((5, 4))}, "power_unit": "mW"}, "at least 6x4"),
        (["adp"], {"powers": {"p": -np.ones((6, 4))}, "power_unit": "mW"}, "link 1 in row 1"),
        (["adp"], {"powers": {"p": np.full((6, 4), np.nan)}, "power_unit": "dBm"}, "is no power"),
    ],
)
def test_bad_input_is_named_before_a_folder_is_made(batch, methods, more, words):
    with pytest.raises(sinrlab.InputError, match=words):
        sinrlab.compare(batch, methods, **more, **QUICK)
    assert not Path("logs").exists()


def test_a_sweep_folder_of_format_2_opens_whole_and_is_taken_up():
    shutil.copytree(ROOT / "tests/stored/sweep-2", "old")
    stored, journal = sinrlab.load_sweep("old"), Path("old/batches.jsonl").read_text()
    again = sinrlab.resume_sweep("old")
    assert Path("old/batches.jsonl").read_text() == journal
    assert [row["last_sum_rate"] for row in again.rows] == pytest.approx(
        stored.column("last_sum_rate")
    )


@pytest.mark.long
def test_a_method_without_messages_is_a_baseline_under_faults_on_messages():
    options = {"seeds": 1, "slots": 5, "figures": (), "optimum": False}
    faults = ["drop:price:probability=0", "gaussian:cross_gain:std=1,mode=db", "lie:factor=2"]
    losses = {"faults.1.probability": [0.0, 0.9]}
    methods = {"wmmse": "wmmse", "full": "full-power", "mine": lambda obs: obs.p_max}
    faulty = sinrlab.compare("application-2", methods, losses, faults=faults, **options)
    plain = sinrlab.compare("application-2", ["full-power"], **options)
    expected = plain.column("last_sum_rate", "full-power")[0]
    for label in ("full", "mine"):
        assert faulty.column("last_sum_rate", label) == pytest.approx([expected] * 2)
    assert len(set(faulty.column("last_sum_rate", "wmmse"))) == 2


def test_a_sweep_folder_of_format_3_opens_whole_and_its_rows_repeat():
    shutil.copytree(ROOT / "tests/stored/sweep-3", "old")
    stored = sinrlab.load_sweep("old").column("last_sum_rate")
    journal = Path("old/batches.jsonl").read_text()
    assert [row["last_sum_rate"] for row in sinrlab.resume_sweep("old").rows] == list(stored)
    assert Path("old/batches.jsonl").read_text() == journal
    anew = sinrlab.compare("old/scenario.toml", ["wmmse", "search"], networks=2, figures=())
    assert [row["last_sum_rate"] for row in anew.rows] == pytest.approx(stored)
