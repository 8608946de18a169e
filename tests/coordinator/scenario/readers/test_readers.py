"""Gains and links in the forms that people have them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gain_files import MATRIX, gains_of, save_v73
from hypothesis import given
from hypothesis import strategies as st
from support import cli, document, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.parsing.units import milliwatts
from sinrlab.coordinator.scenario.readers.text.delimited import parse_matrix

CLEAN = "1.5,0.02,3e-05\n0.25,2,0\n0.125,0.5,12\n"
LINES = CLEAN.splitlines()


def labelled(header, labels, mark=","):
    return "\n".join(
        [header, *(f"{label},{line}" for label, line in zip(labels, LINES, strict=True))]
    ).replace(",", mark)


TEXTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": "  " + CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", " , "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in LINES
    ),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "trailing delimiters": CLEAN.replace("\n", ",,\r\n"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n"),
    "comments": "# by numpy.savetxt\n% 1, 2\n" + CLEAN,
    "title": "Gains of 3 links; café, 2.4 GHz\n" + CLEAN,
    "padded title and footer": "Experiment 3,,\n" + CLEAN + "Measured in May,,\n",
    "header": "a,b,c\n" + CLEAN,
    "numbered header": "0,1,2\n" + CLEAN,
    "names": labelled("from/to,a,b,c", "abc"),
    "pandas": labelled(",0,1,2", "012"),
    "R": labelled("V1,V2,V3", "123"),
    "roles": labelled(",Rx 1,Rx 2,Rx 3", ["Tx 1", "Tx 2", "Tx 3"]),
    "aligned": labelled(",1,2,3", "123", "  "),
    "Unicode minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms_give_the_clean_matrix(form):
    Path("g.csv").write_text(TEXTS[form], "utf-8", newline="")
    assert (gains_of("g.csv") == MATRIX).all()


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_each_encoding_is_recognised(encoding):
    Path("g.txt").write_text(TEXTS["title"], encoding)
    assert (gains_of("g.txt") == MATRIX).all()
    Path("s.toml").write_text(Path(write(document(name="café"))).read_text("utf-8"), encoding)
    assert sinrlab.scenario("s.toml").name == "café"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,500;2,000\n3,000;4,000", "decimal mark or a thousands separator"),
        ("1.5;0,2\n0,1;1", "different decimal marks"),
        ("1,0.1,0.2\n0.1,1\n0.1,0.2,1", "line 2 has 2 cells"),
        ("1,0.1\n,1", "line 2: the cell is empty"),
        ("x,0.1,0.2\n0.3,1,0.1\n0.1,0.2,1", "line 1: 'x' is not a number"),
        ("1,0.1\n0.1,1_0", "'1_0' is not a number"),
        ("1,nan\n0.1,1", "row 1, column 2 is nan"),
        ("1,-0.1\n0.1,1", 'scale = "db"'),
        ("-1,0.1\n0.1,1", "a gain cannot be negative"),
        ("1,0.1,0.2\n0.1,1,0.3", "shape 2x3"),
        ("0,1,2\n1,5,0.1\n2,0.1,5", "may be labels or gains"),
        (",a1,b2\nc2,1,0.1\nd1,0.1,1", "different orders"),
        (",tx1,tx2\nrx1,1,0.1\nrx2,0.1,1", "each row is a receiver"),
        ("", "no numbers"),
        ("1+1j,0\n0,1", 'scale = "amplitude"'),
    ],
)
def test_doubt_and_damage_are_named(text, message):
    Path("g.csv").write_text(text)
    with pytest.raises(sinrlab.InputError, match=rf"channel\.gains: .*g\.csv: .*{message}"):
        gains_of("g.csv")


@given(
    st.integers(2, 4).flatmap(
        lambda n: st.lists(
            st.lists(st.sampled_from(["0.5", "2e-3", "17.25"]), min_size=n, max_size=n),
            min_size=n,
            max_size=n,
        )
    ),
    st.integers(0, 15),
    st.sampled_from(["", "x", "0.5x", "n/a", "#N/A", "1 2", "-", "%"]),
    st.sampled_from(",;\t "),
)
def test_one_damaged_cell_never_gives_a_matrix(cells, place, damage, delimiter):
    cells[place // 4 % len(cells)][place % len(cells)] = damage
    with pytest.raises(sinrlab.InputError):
        parse_matrix("\n".join(map(delimiter.join, cells)))


def test_scales_and_orientation():
    Path("g.csv").write_text("3+4i,-0.1\n(0+0.2j),1")
    assert gains_of("g.csv", scale="amplitude", rows="receiver") == pytest.approx(
        np.array([[25, 0.04], [0.01, 1]])
    )
    Path("g.csv").write_text("10,-20\n-inf,0")
    assert gains_of("g.csv", scale="db") == pytest.approx(np.array([[10, 0.01], [0, 1]]))
    assert gains_of([[10, 20], [30, 0]], scale="loss_db") == pytest.approx(
        np.array([[0.1, 0.01], [0.001, 1]])
    )
    Path("g.csv").write_text("1,500;2,000\n3,000;4,000")
    assert gains_of("g.csv", decimal=",")[0, 0] == 1.5


def test_losses_read_as_gains_draw_a_warning():
    content = document(
        channel={"gains": [[60, 90, 95], [92, 55, 88], [99, 91, 62]], "rows": "receiver"}
    )
    assert "channel.scale" in sinrlab.check(content)["warnings"][0]
    assert sinrlab.scenario(content, {"channel.scale": "loss_db"}).notes == []


SAVERS = {
    "g.npz": np.savez_compressed,
    "g.mat": lambda name, **arrays: scipy.io.savemat(name, arrays),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_variable_is_chosen_by_shape_or_by_name(name):
    SAVERS[name](name, H=MATRIX, noise=np.ones((1, 3)))
    assert (gains_of(name) == MATRIX).all()
    SAVERS[name](name, H=np.stack([MATRIX * k for k in (1, 2, 3, 4)], axis=2), A=1j * MATRIX)
    assert (gains_of(name, variable="H", index=1, index_axis=2) == 2 * MATRIX).all()
    assert gains_of(name, 4, variable="H", channel_axis=2)[3] == pytest.approx(4 * MATRIX)
    assert gains_of(name, variable="A", scale="amplitude") == pytest.approx(MATRIX**2)
    for keys, message in (
        ({}, r"candidates: .*H \(3x3x4\)"),
        ({"variable": "G"}, "no numeric variable 'G'"),
        ({"variable": "H"}, "pick one network with index"),
        ({"variable": "H", "index": 0}, "check index_axis"),
        ({"variable": "H", "index": 4, "index_axis": 2}, "from 0 to 3"),
    ):
        with pytest.raises(sinrlab.InputError, match=message):
            gains_of(name, **keys)
    SAVERS[name](name, cells=np.ones((72, 9, 15)))
    with pytest.raises(sinrlab.InputError, match=r"72x9x15.*square links-by-links"):
        gains_of(name)
    Path(name).write_bytes(Path(name).read_bytes()[:150])
    with pytest.raises(sinrlab.InputError, match=name):
        gains_of(name)


def test_npy_and_sparse():
    np.save("g.npy", np.asfortranarray([MATRIX, 2 * MATRIX]).astype(">f8"))
    assert (gains_of("g.npy", index=1) == 2 * MATRIX).all()
    scipy.io.savemat("g.mat", {"H": scipy.sparse.csc_matrix(MATRIX)})
    assert (gains_of("g.mat") == MATRIX).all()


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.save("a.npy", np.array([Trap()]))
    np.savez("b.npz", H=np.array([Trap()]))
    for name in ("c.npy", "d.pkl"):
        Path(name).write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy", "d.pkl"):
        with pytest.raises(sinrlab.InputError, match=name):
            gains_of(name)
    assert not Path("sprung").exists()


def test_sizes_past_the_limits_are_refused_unread():
    np.lib.format.open_memmap("g.npy", "w+", "u1", (10_001, 10_001)).flush()
    with pytest.raises(sinrlab.InputError, match="past the limit of 10,000"):
        gains_of("g.npy")
    with Path("g.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(sinrlab.InputError, match="bytes are past the limit"):
        gains_of("g.csv")
    assert "past the limit" in cli("new", "--links", 5000, "--channels", 100, status=2).output


TABLE = (
    "name,tx_x,tx_y,rx_x,rx_y,p_max (dBm),sinr_min\n"
    "north,0,0,1.5,0,-3.5,2 dB\n"
    "south,9,9,9,7.25,0,\n"
)


def links_of(text):
    Path("links.csv").write_text(text, "utf-8")
    content = {
        "links": "links.csv",
        "channel": {"model": "power_law"},
        "defaults": {"noise": "-41 dBm"},
    }
    scenario = sinrlab.scenario(content)
    limits = scenario.network.links
    return (
        [link.name for link in scenario.links],
        scenario.gains.tolist(),
        limits.p_max.tolist(),
        limits.sinr_min.tolist(),
    )


@pytest.mark.parametrize(
    "text",
    [
        "Site survey\n\n" + TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("p_max (dBm)", "P Max [DBM]").replace("2 dB", "2db").replace("-", "\u2212"),
        TABLE.replace("p_max (dBm)", "p_max_dbm").replace("tx_x", "Tx X (m)").replace(",", "\t"),
        "".join(
            f"{index},{line}\n" for index, line in zip(["", 0, 1], TABLE.splitlines(), strict=True)
        ),
    ],
)
def test_each_form_of_a_link_table_gives_the_same_links(text):
    assert links_of(text) == links_of(TABLE)
    names, gains, p_max, sinr_min = links_of(TABLE)
    assert (names, gains[0][0]) == (["north", "south"], pytest.approx(0.5 * 1.5**-2.5))
    assert p_max + sinr_min == pytest.approx([10**-0.35, 1, 10**0.2, 0])


def test_a_link_whose_name_looks_like_a_comment_is_kept():
    assert links_of(TABLE.replace("north", "#1"))[0] == ["#1", "south"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sinr_min", "snir_min", "did you mean 'sinr_min'"),
        (" (dBm)", "", "line 2, p_max: '-3.5' has no unit"),
        ("tx_x", "tx_x (km)", "positions are in m"),
        ("1.5,0", "1.5,", "needs both rx_x and rx_y"),
        ("south", "Total", "looks like a summary row"),
        ("1.5,", "1,5,", "line 2 has 8 cells"),
    ],
)
def test_a_bad_link_table_is_refused(old, new, message):
    with pytest.raises(sinrlab.InputError, match=rf"links\.csv: .*{message}"):
        links_of(TABLE.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "-30 dBm",
        "-30DBM",
        " \u221230\u00a0dB m",
        "-60 dBW",
        "1 uW",
        "1\u00b5W",
        "1e-6 W",
        "0,001 mw",
    ],
)
def test_each_spelling_of_a_power_is_read(text):
    assert milliwatts(text) == pytest.approx(1e-3)
