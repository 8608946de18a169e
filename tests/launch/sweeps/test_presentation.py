"""A comparison's conclusion, its figures for papers and its LaTeX table."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import cli, document, write

import sinrlab.launch as sinrlab
from sinrlab.launch.present.key_axis import KeyAxis
from sinrlab.launch.present.key_labels import key_labels

# Networks differ far more than the methods do.
NETWORKS = np.array([1.0, 9.0, 4.0, 7.0, 2.0, 5.0])
WOBBLE = np.array([1, -1, 1, -1, 1, -1])
SPECIALS = 'a_b 5% & #1 {x} ~^\\ $ <|> "é" λ 名'


def rows_of(method, sum_rates, point=None, **columns):
    usual = {"seed": 0, "status": "finished", "last_excess_db": 0.0, "last_fairness": 0.5}
    return [
        {"method": method, "network": network, "last_sum_rate": float(sum_rate)}
        | usual
        | (point or {})
        | columns
        for network, sum_rate in enumerate(sum_rates)
    ]


def comparison(rows, keys=(), **fields):
    methods = list(dict.fromkeys(row["method"] for row in rows))
    return sinrlab.Comparison(Path(), SPECIALS, methods, list(keys), rows, {}, **fields)


def test_a_small_lead_wins_if_the_paired_interval_supports_it():
    rows = rows_of("a", NETWORKS) + rows_of("b", NETWORKS + 0.1 + 0.01 * WOBBLE)
    # The half width is 2.571 * 0.01095 / sqrt(6).
    assert comparison(rows).conclusion == (
        "b has the highest sum rate, 4.767 bit/s/Hz, and beats a by 0.1 "
        "(paired 95% interval 0.0885 to 0.111, 6 networks)."
    )


def test_a_winner_must_beat_every_other_method_and_not_only_the_second():
    rows = rows_of("a", NETWORKS) + rows_of("b", NETWORKS + 0.1)
    rows += rows_of("erratic", NETWORKS - 0.2 + 0.7 * WOBBLE)
    assert comparison(rows).conclusion.startswith("The data do not separate b from erratic on sum")


@pytest.mark.parametrize(("first", "second"), [(NETWORKS, NETWORKS + 1e-9), ([1.0], [5.0])])
def test_neither_rounding_nor_one_trial_makes_a_winner(first, second):
    rows = rows_of("a", first) + rows_of("b", second)
    assert comparison(rows).conclusion.startswith("The data do not separate b from a")


def test_it_is_said_if_the_winner_violates_constraints_or_diverges():
    rows = rows_of("a", NETWORKS) + rows_of("b", NETWORKS + 1)
    rows += rows_of("loud", NETWORKS + 2, last_excess_db=3.0)
    rows[-1]["status"] = "diverged"
    assert comparison(rows).conclusion.endswith(
        "but it violates constraints in 5 of 6 trials and diverges in 1 of 6 trials; "
        "b is the best of those that never do."
    )


def test_methods_are_ranked_by_the_scenarios_objective():
    rows = rows_of("a", NETWORKS, last_power_sent_mw=1.0, last_utility=-3.0)
    rows += rows_of("b", NETWORKS + 1, last_power_sent_mw=2.0, last_utility=-np.inf)
    assert comparison(rows).conclusion.startswith("b has the highest sum rate")
    assert comparison(rows, objective="min-power").conclusion.startswith("a has the lowest total")
    assert comparison(rows, objective="utility").conclusion.startswith("a has the highest sum util")


def test_without_a_finished_trial_nothing_is_concluded_or_drawn():
    result = comparison(rows_of("a", NETWORKS, status="diverged"))
    assert result.conclusion.startswith("No trial finished")
    with pytest.raises(sinrlab.InputError, match="no trial"):
        result.plot("sum_rate")


def varied():
    rows = []
    for power, lead in (("0.1 W", 1.0), ("-3 dBm", -1.0), ("10 dBm", 0.0)):
        rows += rows_of("a", NETWORKS, {"p": power}) + rows_of("b", NETWORKS + lead, {"p": power})
    return comparison(rows, ["p"])


def test_each_point_of_a_grid_has_its_own_winner():
    assert varied().conclusion == (
        "b has the highest sum rate at p = 0.1 W, and a at p = -3 dBm; "
        "elsewhere the data do not separate the best methods."
    )


@pytest.mark.parametrize(
    ("values", "label", "places", "is_logarithmic"),
    [
        (["10 dB", "-3 dB", "100 linear"], "k (dB)", [10, -3, 20], False),
        (["1 mW", "1 W", "10 dBm", "100 mW"], "k (mW)", [1, 1000, 10, 100], True),
        (["0 dBm", "10 dBm", "0 mW"], "k (mW)", [1, 10, 0], False),
        (["-174 dBm/Hz", "-200 dBW/Hz"], "k (dBm/Hz)", [-174, -170], False),
        (["500 kHz", "1 MHz", "2 MHz"], "k (MHz)", [0.5, 1, 2], False),
        ([1, 25, 50, 100], "k", [1, 25, 50, 100], False),
        ([0, 0.001, 0.01, 0.5], "k", [0, 0.001, 0.01, 0.5], True),
        (["rate", "log", [1, 2]], "k", [0, 1, 2], False),
        ([True, False], "k", [0, 1], False),
    ],
)
def test_values_stand_at_their_true_places(values, label, places, is_logarithmic):
    axis = KeyAxis.of("k", values)
    assert (axis.label, axis.is_logarithmic) == (label, is_logarithmic)
    assert [axis.place(value) for value in values] == pytest.approx(places)


def test_a_figure_has_a_line_and_a_band_for_each_method_and_truetype_fonts():
    result = varied()
    figure = result.plot("sum_rate")
    (axes,) = figure.axes
    assert (figure.get_figwidth(), axes.get_xlabel()) == (3.5, "p (dBm)")
    first, second = axes.lines
    assert list(second.get_xdata()) == [-3, 10, 20]
    assert second.get_ydata() == pytest.approx(NETWORKS.mean() + np.array([-1, 0, 1]))
    assert first.get_marker() != second.get_marker()
    assert first.get_linestyle() != second.get_linestyle()
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) == pytest.approx(2 * 2.5706 * NETWORKS.std(ddof=1) / 6**0.5, rel=1e-4)
    figure.savefig("mine.pdf")
    assert_truetype("mine.pdf")


def assert_truetype(path):
    content = Path(path).read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content


def test_a_latex_table_replaces_only_its_own_kind():
    result = varied()
    source = result.to_latex("table.tex")
    assert r"\textbf{b} & $5.667 \pm 3.160$ & $1.000 \pm 0.000$" in source
    assert result.to_latex("table.tex", ["fairness"]) == Path("table.tex").read_text() != source
    Path("paper.tex").write_text("my paper")
    with pytest.raises(sinrlab.InputError, match="choose another name"):
        result.to_latex("paper.tex")
    with pytest.raises(sinrlab.InputError, match="choose from sum_rate"):
        result.to_latex(metrics=["speed"])


def assert_compiles_and_fits(table):
    if shutil.which("pdflatex") is None:
        give_up = pytest.fail if os.environ.get("SINRLAB_REQUIRE_HOSTS") else pytest.skip
        give_up("not installed: pdflatex")
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}"
        rf"\begin{{document}}Text.\input{{{table}}}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    compiled = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout
    assert not re.search("Overfull|too large", compiled.stdout), compiled.stdout


@pytest.mark.long
@pytest.mark.parametrize("keys", [[], ["my_key%&"], ["k_1", "[k2]"], ["k_1", "k&2", "k%3"]])
def test_a_latex_table_compiles_and_fits_whatever_the_names(keys):
    methods = [SPECIALS, "[x]", "*_", "W" * 70, "adp[step=0.5,gain=1e-3]", "%", "&"]
    rows = []
    for value in ["-3 dB", "50%_&", *range(8)] if keys else [0]:
        for number, method in enumerate(methods):
            point = dict.fromkeys(keys, value)
            rows += rows_of(method, NETWORKS**3 + number, point, last_power_sent_mw=1.5e-7)
    result = comparison(rows, keys)
    for metrics in (None, list(result.measures)):
        result.to_latex("table.tex", metrics)
        assert_compiles_and_fits("table.tex")


@pytest.mark.long
def test_the_command_writes_a_figure_for_each_metric_and_the_table():
    flags = ["--methods", "augmented,full-power", "--vary", "defaults.p_max=3 dBm,1 mW"]
    flags += ["--seeds", 2, "--slots", 20, "--workers", 1, "--figures", "pdf", "--out", "out"]
    cli("compare", write(document(name="a_b 5% & c")), *flags, "--latex", "tables/table.tex")
    for metric in ("sum_rate", "fairness", "power_mw", "rate_p5"):
        assert_truetype(f"out/{metric}.pdf")
    page = Path("out/comparison.html").read_text("utf-8")
    assert re.search(r'</h1>\s*<p class="result">[^<]*sum rate[^<]*</p>\s*<figure>', page)
    assert_compiles_and_fits("tables/table.tex")


@pytest.mark.parametrize(
    ("keys", "label"),
    [
        (["layout.side"], "Side of the area (m)"),
        (["links.2.sinr_min"], "Minimum SINR of link 2"),
        (["faults.1.std"], "Error deviation of the SINR (dB)"),
        (["faults.1.std", "faults.1.mode"], "Error deviation of the SINR"),
        (["faults.2.probability"], "Loss probability"),
        (["faults.2.probability", "faults.3.probability"], "faults.2.probability"),
        (["algorithm.my_own"], "algorithm.my_own"),
    ],
)
def test_a_key_has_a_plain_label_only_where_that_is_sure(keys, label):
    noise = {"kind": "gaussian", "on": "sinr", "std": 1, "mode": "db"}
    loss = {"kind": "drop", "probability": 0.1}
    write(document(faults=[noise, loss, loss]))
    assert key_labels(keys, Path())[keys[0]].text == label


def test_a_comparisons_figures_and_latex_table_have_plain_labels():
    key = "defaults.p_max"
    rows = [row for power in ("0 dBm", "5 dBm") for row in rows_of("a", NETWORKS, {key: power})]
    result = comparison(rows, [key])
    assert result.plot("sum_rate").axes[0].get_xlabel() == "Maximum power (dBm)"
    assert "Maximum power" in result.to_latex()


@pytest.mark.long
def test_the_slot_of_convergence_is_said_to_be_of_converged_trials():
    delays = {"faults.1.delay": [0, 300]}
    study = sinrlab.sweep(
        document(), delays, faults=["delay:price:delay=0"], seeds=1, slots=400, figures=()
    )
    panels = {axes.get_title(): axes for axes in study.plot("reliability").axes}
    slot = panels["Slot of convergence"]
    assert "converged trials only" in slot.get_ylabel()
    assert slot.get_xlim() == panels["Fraction of trials converged"].get_xlim()
    assert list(panels.values())[-1].get_xlabel() == "Delay (slots)"
