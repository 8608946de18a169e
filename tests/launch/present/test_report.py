"""Reports, and names on their way to a page or a terminal."""

import base64
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import cli, document, inline, write

import sinrlab.launch as sinrlab
from sinrlab.launch.present.runs import time_figures
from sinrlab.launch.present.runs.sampling import SampledRun

HOSTILE = "<script>x</script> [bold]$\\nope$ \x1b[2J 名"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.long
def test_an_overlay_is_one_offline_file_in_which_names_stay_text():
    named = document(
        name=HOSTILE,
        links=[{"name": HOSTILE, "tx": [0, 0], "rx": [1, 0]}, *[{"tx": [5, 5], "rx": [6, 6]}] * 2],
    )
    runs = [
        inline(named, slots=40, faults=["drop:probability=0.3,slots=[5,20]"]),
        inline("paper-errors", slots=60),
    ]
    cli("report", *(run.folder for run in runs), "--out", "both.html")
    page = Page("both.html")
    assert "<script>x</script> [bold]$\\nope$" in page.text
    assert "(24)" in page.text
    assert "script" not in dict(page.tags)
    sources = [
        attributes[key]
        for _, attributes in page.tags
        for key in ("src", "href")
        if key in attributes
    ]
    assert all(source.startswith(("data:", "#")) for source in sources)
    images = [
        base64.b64decode(source.partition(",")[2])
        for source in sources
        if source.startswith("data:")
    ]
    assert len(images) == 10
    assert all(ElementTree.fromstring(image).tag.endswith("svg") for image in images)


def test_names_stay_text_on_a_terminal():
    scenario = write(document([{"name": HOSTILE}, {}, {}], name=HOSTILE))
    output = cli("run", scenario, "--engine", "inline", "--slots", 5, "--out", "run").output
    details = cli("details", "run").output
    assert "[bold]$\\nope$ \\x1b[2J" in output
    # Once as the scenario's name, and in each table as that of the link.
    assert "[bold]$\\nope$ \\x1b[2J" in details.partition("finished after")[0].splitlines()[-1]
    assert any(line.startswith("1 ") and "\\x1b[2J" in line for line in details.splitlines())
    assert "\x1b" not in output + details


@pytest.mark.long
def test_a_cut_short_run_on_many_channels_is_reported_with_figure_files():
    run = inline(
        "channels",
        slots=50,
        settings={"dynamics.doppler": 0.001, "dynamics.rice_k": 30},
        faults=["crash:links=[2],slots=[9]"],
    )
    trace = run.folder / "trace.bin"
    trace.write_bytes(trace.read_bytes()[: trace.stat().st_size // 4])
    assert "still going, or was cut short" in Page(sinrlab.report(run.folder, figures=["png"])).text
    assert len(list((run.folder / "report-figures").glob("*.png"))) == 9


@pytest.mark.long
@pytest.mark.parametrize("method", ["full-power", "wmmse", lambda obs: obs.p_max / 2])
def test_a_report_opens_with_its_result_and_draws_no_empty_plot(method):
    source = {
        "channel": {"model": "rayleigh"},
        "layout": {"links": 3},
        "defaults": {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"},
    }
    run = sinrlab.run(source, method=method, engine="inline", slots=30)
    page = Page(sinrlab.report(run.folder, figures=["svg"]))
    tags = [tag for tag, _ in page.tags]
    assert tags[tags.index("h1") :][:4] == ["h1", "p", "figure", "img"]
    assert f"has a sum rate of {run.last.sum_rate:.3f} bit/s/Hz" in page.text
    drawn = {path.stem for path in (run.folder / "report-figures").iterdir()}
    assert drawn == {"result", "network", "utility", "links", "history"}


@pytest.mark.long
def test_a_diverged_run_of_many_links_without_positions_is_reported():
    cli("new", "many.toml", "--links", 300)
    many = sinrlab.from_arrays(
        sinrlab.scenario("many.toml").gains, rows="transmitter", noise="-41 dBm", p_max="0 dBm"
    )
    with pytest.raises(sinrlab.DivergedError):
        inline(many, settings={"algorithm.method": "gradient", "algorithm.step": 9}, out="run")
    assert "diverged at slot" in Page(sinrlab.report("run")).text


def test_thinning_a_long_run_loses_no_violation():
    run = inline(
        "paper", slots=2500, faults=["bias:gradient:value=-9,links=[10],slots=[2001,2001]"]
    )
    sampled = SampledRun(run.stored, "")
    violations = sampled.violations
    series = run.series()
    assert len(sampled.slots) < 1300
    late_bins = violations.bin_starts > 1900
    assert violations.worst_db_by_bin[late_bins].max() == series["excess_db"][2002]
    assert violations.fraction_by_receiver[9] == (series["sinr_db"][:, 9] > 20.05).mean()


def test_an_overlay_shows_first_the_receiver_that_was_most_loaded_in_any_run():
    def sampled(first_maximum, second_maximum):
        links = [{"interference_max": first_maximum}, {"interference_max": second_maximum}, {}]
        return SampledRun(inline(document(links), slots=5).stored, "")

    first_overloaded = sampled("0.0101 mW", "10 mW")
    second_busier = sampled("10 mW", "1 mW")
    figure = time_figures.receivers([first_overloaded, second_busier])
    assert [axes.get_title() for axes in figure.axes] == ["link 1", "link 2"]
