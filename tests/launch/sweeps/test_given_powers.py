"""Powers from elsewhere meet the right links, networks, slots and channels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import cli, cli_json, write

import sinrlab.launch as sinrlab
from sinrlab.launch.sweeps.powers.reading import read_powers

RNG = np.random.default_rng(0)
GAINS = RNG.exponential(size=(5, 3, 3))
POWER = RNG.uniform(0, 1, (5, 3)).round(4)
BY_SLOT = RNG.uniform(0, 1, (5, 4, 3))
NAMES = ["North", "East", "West"]
FRAME = pd.DataFrame(POWER, columns=NAMES)
SHUFFLED = FRAME[["West", "North", "East"]]
QUICK = {"power_unit": "mW", "seeds": 1, "workers": 1, "figures": (), "optimum": False}


def document(gains=GAINS, names=(), slots=4, more=None, **channel):
    limits = {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"}
    channel = {"gains": gains, "rows": "transmitter"} | channel
    content = {"channel": channel, "defaults": limits, "algorithm": {"slots": slots}} | (more or {})
    return content | {"links": [{"name": name} for name in names]} if names else content


def read(source, networks=5, axes=None, **keys):
    """The powers without the axis of one channel, and the codes of the warnings."""
    base = sinrlab.scenario(document(**{"index": 0} | keys))
    given = read_powers(source, "mW", base, networks, axes)
    values = given.values[..., 0, :] if base.channels == 1 else given.values
    return values.tolist(), [note.code for note in given.notes]


def text_file(text):
    Path("p.csv").write_text(text)
    return "p.csv"


def sum_rate(gains, power):
    signal = np.diagonal(gains, axis1=-2, axis2=-1) * power
    received = np.einsum("...ij,...i->...j", gains, power)
    return np.log2(1 + signal / (1 + received - signal)).sum(axis=-1)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "csv without index": lambda frame, path: frame.to_csv(path, index=False),
    "named index": lambda frame, path: frame.rename_axis("network").to_csv(path),
    "text index": lambda frame, path: frame.rename(index="net{}".format).to_csv(path, sep="\t"),
    "decimal commas": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "printed": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "savetxt": lambda frame, path: np.savetxt(path, frame, header=" ".join(map(str, frame))),
    "json": lambda frame, path: frame.to_json(path),
    "json records": lambda frame, path: frame.to_json(path, orient="records"),
    "json split": lambda frame, path: frame.to_json(path, orient="split"),
    "excel": lambda frame, path: frame.to_excel(path),
}
HEADINGS = {
    "names": SHUFFLED,
    "units": SHUFFLED.rename(columns="{} (mW)".format),
    "prefixes": SHUFFLED.rename(columns=lambda name: f"p_{name.lower()}"),
    "numbered": SHUFFLED.set_axis(["link3", "link1", "link2"], axis=1),
    "bare numbers": SHUFFLED.set_axis([3, 1, 2], axis=1),
    "default": pd.DataFrame(POWER),
}


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("form", WRITERS)
def test_labels_are_matched_to_links_in_every_form(form, heading):
    path = Path("p.xlsx" if form == "excel" else "p.txt")
    WRITERS[form](HEADINGS[heading], path)
    assert read(path, names=NAMES) == (POWER.tolist(), [])


@pytest.mark.parametrize("networks", [3, 5])
def test_labels_show_which_axis_holds_the_links(networks):
    table = SHUFFLED[:networks]
    table.T.to_csv("p.csv")
    for source in (table, table.T, "p.csv"):
        assert read(source, networks, names=NAMES) == (POWER[:networks].tolist(), [])


def test_the_labels_of_the_gains_serve_as_names():
    gains = pd.DataFrame(GAINS[0], NAMES, NAMES)
    SHUFFLED.iloc[0].to_csv("p.csv")
    for source in (SHUFFLED.iloc[0], "p.csv"):
        assert read(source, 1, gains=gains, index=None) == (POWER[:1].tolist(), [])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FRAME.rename(columns={"West": "South"}), "are not those of the links"),
        (FRAME.set_axis(["North", "North", "East"], axis=1), "are not those of the links"),
        (FRAME.rename(columns={"West": "North West"}), "are not those of the links"),
        (FRAME.rename(columns="{}_dBm".format), "labels say dBm, but --power-unit says mW"),
        (FRAME.iloc[[1, 0, 2, 3, 4]], "out of order"),
        (POWER.T, "if they are link,network, say so with --power-axes"),
        (BY_SLOT[:, :2], "set --slots 2"),
        (POWER[:, :2], "networks by links is needed, at least 5x3"),
    ],
)
def test_a_mismatch_is_refused(source, words):
    with pytest.raises(sinrlab.InputError, match=words):
        read(source, names=NAMES)


def test_an_index_is_never_taken_for_a_missing_link():
    FRAME[["North", "East"]].set_axis(["a", "b"], axis=1).to_csv("p.csv")
    pd.DataFrame(POWER[:, :2]).to_csv("q.csv")
    for name in ("p.csv", "q.csv"):
        with pytest.raises(sinrlab.InputError, match="5x2"):
            read(name)


def test_a_damaged_cell_is_named():
    with pytest.raises(sinrlab.InputError, match="line 2") as caught:
        read(text_file("0.1,0.2,0.3\n0.4,,0.6\n0.7,0.8,0.9\n"), 2)
    assert "[channel]" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected", "codes"),
    [
        ("North,East\n0,1\n1,0\n", [[0, 1], [1, 0]], []),
        ("East,North\n0.0,1.0\n0.0,1.0\n", [[1, 0], [1, 0]], []),
        ("0,1\n1,0\n", [[0, 1], [1, 0]], []),
        ("0.0,1.0\n1.0,0.0\n1.0,1.0\n", [[0, 1], [1, 0]], []),
        ("0,1\n1,0\n1,1\n0,0\n1,0\n", [[0, 1], [1, 0]], []),
        ("0,1\n1,0\n1,1\n0,0\n1,0\n0,0\n", [[1, 0], [1, 1]], []),
        ("0,1\n5,0\n1,1\n", [[5, 0], [1, 1]], ["axis_assumed"]),
    ],
)
def test_an_on_off_schedule_is_not_taken_for_labels(text, expected, codes):
    assert read(text_file(text), 2, gains=GAINS[:, :2, :2], names=NAMES[:2]) == (expected, codes)


def test_a_first_row_with_two_readings_is_refused_and_the_advice_helps():
    text = "0,1\n1,0\n1,1\n0,0\n"
    with pytest.raises(sinrlab.InputError, match=r"may be labels or powers.*link1 and link2"):
        read(text_file(text), 2, gains=GAINS[:, :2, :2])
    assert read(text_file(f"link1,link2\n{text}"), 2, gains=GAINS[:, :2, :2])[0] == [[0, 1], [1, 0]]


def test_the_axes_follow_the_gains():
    last = {"gains": GAINS.transpose(1, 2, 0), "index_axis": 2}
    scipy.io.savemat("p.mat", {"P": POWER.T, "Square": POWER[:3].T})
    assert read("p.mat#P", **last) == (POWER.tolist(), [])
    assert read("p.mat#P", 2, index=3, **last) == (POWER[3:].tolist(), [])
    assert read(POWER, **last) == (POWER.tolist(), [])
    assert read("p.mat#Square", 3, **last) == (POWER[:3].tolist(), ["axis_assumed"])
    assert read(POWER[:3], 3, "network,link", **last) == (POWER[:3].tolist(), [])
    assert read(POWER[:3], 3) == (POWER[:3].tolist(), [])
    with pytest.raises(sinrlab.InputError, match=r"name one as p\.mat#NAME"):
        read("p.mat")


def test_a_square_table_for_drawn_networks_is_never_read_in_silence():
    drawn = {"gains": GAINS[0], "index": None, "fading": "rayleigh"}
    assert read(POWER[:3], 3, **drawn) == (POWER[:3].tolist(), ["axis_assumed"])
    scipy.io.savemat("p.mat", {"P": POWER[:3].T})
    with pytest.raises(sinrlab.InputError, match="network,link or link,network; say which"):
        read("p.mat", 3, **drawn)
    assert read("p.mat", 3, "link,network", **drawn) == (POWER[:3].tolist(), [])


@pytest.mark.parametrize("channels", [2, 3])
def test_channels_come_last_or_where_the_gains_have_them(channels):
    keys = {"gains": np.stack([GAINS] * channels, axis=1), "more": {"channels": channels}}
    power = BY_SLOT[:, :channels]
    codes = ["axis_assumed"] if channels == 3 else []
    assert read(power.swapaxes(1, 2), **keys) == (power.tolist(), codes)
    axes = "network,channel,link" if channels == 3 else None
    assert read(power, 5, axes, **keys) == (power.tolist(), [])


@pytest.mark.parametrize("axes", ["network", "link,link", "link,time", "slot,sample,link"])
def test_bad_axes_are_refused(axes):
    with pytest.raises(sinrlab.InputError, match="lists their axes"):
        read(POWER, 5, axes)


def test_picking_links_picks_their_powers():
    expected = POWER[:, [2, 0]].tolist(), []
    numbered = FRAME.set_axis(["p1", "p2", "p3"], axis=1)
    sources = [POWER, POWER[:, [2, 0]], SHUFFLED, FRAME[["North", "West"]]]
    for source in [*sources, numbered[["p2", "p3", "p1"]], numbered[["p1", "p3"]]]:
        assert read(source, names=NAMES, links=[3, 1]) == expected
    with pytest.raises(sinrlab.InputError, match="not those of the links"):
        read(FRAME[["North", "East"]], names=NAMES, links=[3, 1])
    with pytest.raises(sinrlab.InputError, match="not the numbers of the links"):
        read(numbered[["p2", "p3"]], links=[3, 1])
    with pytest.raises(sinrlab.InputError, match="either order"):
        read(POWER, links=[3, 1, 2])
    with pytest.raises(sinrlab.InputError, match="may count the picked links"):
        read(numbered[["p1", "p2"]], links=[2, 1])


@pytest.mark.long
def test_powers_follow_links_that_are_picked_on_the_grid():
    options = {"powers": {"p": POWER}, "networks": 5} | QUICK
    vary = {"channel.links": ["1-2", "2-3"]}
    result = sinrlab.compare(document(index=0), ["full-power"], vary, **options)
    expected = [sum_rate(GAINS[:, at, at], POWER[:, at]) for at in (slice(0, 2), slice(1, 3))]
    assert result.column("last_sum_rate", "p") == pytest.approx(np.concatenate(expected))
    with pytest.raises(sinrlab.InputError, match="do not fit"):
        sinrlab.compare(document(index=0, links=2), ["full-power"], vary, **options)


@pytest.mark.parametrize(
    ("power", "vary", "words"),
    [
        (POWER, {"channel.index": [0, 1]}, "use --networks"),
        (BY_SLOT, {"algorithm.slots": [4, 9]}, "cover 4 of the 9 slots"),
    ],
)
def test_a_grid_that_the_powers_cannot_follow_is_refused(power, vary, words):
    with pytest.raises(sinrlab.InputError, match=words):
        sinrlab.compare(document(index=0), ["full-power"], vary, powers={"p": power}, **QUICK)
    assert not Path("logs").exists()


@pytest.mark.long
def test_powers_by_slot_are_scored_in_their_slots():
    result = sinrlab.compare(
        document(index=0), ["full-power"], powers={"p": BY_SLOT}, networks=5, **QUICK
    )
    by_slot = sum_rate(GAINS[:, None], BY_SLOT)
    assert result.column("air_sum_rate", "p") == pytest.approx(by_slot.mean(axis=1))
    assert result.column("last_sum_rate", "p") == pytest.approx(by_slot[:, -1])
    assert sinrlab.resume_sweep(result.folder).summary == result.summary


def test_powers_by_slot_and_channel_are_scored():
    gains = np.stack([GAINS, GAINS**2], axis=1)
    power = np.stack([BY_SLOT, BY_SLOT**2], axis=-1) / 2
    source = document(gains, index=0, more={"channels": 2})
    result = sinrlab.compare(source, ["full-power"], powers={"p": power}, networks=5, **QUICK)
    by_slot = sum_rate(gains[:, None], power.swapaxes(2, 3)).sum(axis=2)
    assert result.column("air_sum_rate", "p") == pytest.approx(by_slot.mean(axis=1))


@pytest.mark.sampled
@pytest.mark.parametrize("slots_per_sample", [1, 3])
def test_powers_by_sample_meet_their_samples(slots_per_sample):
    source = document(slots=5 * slots_per_sample, time_axis=0, slots_per_sample=slots_per_sample)
    by_slot = POWER.repeat(slots_per_sample, axis=0)
    powers = {"samples": POWER, "slots": by_slot, "one network": by_slot[None]}
    result = sinrlab.compare(source, ["full-power"], powers=powers, **QUICK)
    for label in powers:
        assert result.column("air_sum_rate", label) == pytest.approx(
            [sum_rate(GAINS, POWER).mean()]
        )
    assert "axis_assumed" not in [warning.code for warning in result.warnings]


def test_rows_that_may_be_slots_are_refused_for_one_network():
    single = {"gains": GAINS[0], "index": None}
    with pytest.raises(sinrlab.InputError, match="network,link or slot,link"):
        read(BY_SLOT[0], 1, **single)
    assert read(BY_SLOT[0], 1, "slot,link", **single) == (BY_SLOT[:1].tolist(), [])
    assert read(POWER, 1, slots=2, **single) == (POWER[:1].tolist(), ["axis_assumed"])


@pytest.mark.long
def test_the_command_names_axes_by_label_and_a_resumed_comparison_keeps_its_warning():
    np.save("g.npy", GAINS.transpose(1, 2, 0))
    np.save("a.npy", POWER[:3])
    np.save("b.npy", POWER[:3].T)
    source = write(document("g.npy", index=0, index_axis=2))
    flags = ["--methods", "full-power", "--networks", 3, "--workers", 1, "--figures", "none"]
    flags += ["--no-optimum", "--powers", "a.npy", "--powers", "b.npy", "--power-unit", "mW"]
    first = cli_json("compare", source, *flags, "--power-axes", "a=network,link", "--out", "out")
    scored = sinrlab.load_sweep("out").column("last_sum_rate")[3:]
    assert scored == pytest.approx(np.tile(sum_rate(GAINS, POWER)[:3], 2))
    assert first["warning_codes"].count("axis_assumed") == 1
    assert cli_json("resume", "out")["warnings"] == first["warnings"]
    assert "not given" in cli("compare", source, *flags, "--power-axes", "c=link", status=2).stderr


def test_powers_for_many_networks_warn_if_only_the_first_is_scored():
    assert read(POWER, networks=1)[1] == ["ignored_setting"]
    assert read(POWER, networks=1, index=2)[1] == []
    assert read(POWER, networks=2)[1] == []


@pytest.mark.long
def test_a_models_tensors_are_taken_as_they_come():
    torch = pytest.importorskip("torch")
    assert read(torch.tensor(POWER, requires_grad=True)) == read(POWER)
    radios = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"}
    from_tensor = sinrlab.from_arrays(torch.tensor(GAINS[0], requires_grad=True), **radios)
    from_array = sinrlab.from_arrays(GAINS[0], **radios)
    assert sinrlab.solve(from_tensor).optimum.sum_rate == sinrlab.solve(from_array).optimum.sum_rate
    batch = torch.tensor(np.array(GAINS), requires_grad=True)
    weight = torch.ones(batch.shape[:2], requires_grad=True)
    np.testing.assert_array_equal(
        sinrlab.allocate(batch, weight=weight, **radios).power_mw,
        sinrlab.allocate(GAINS, **radios).power_mw,
    )
