"""The page in Chromium."""

import os
import shutil
from importlib import import_module

import pytest
from support import ENDLESS, PATIENCE, cluster, document, events, inline, link_pids, wait_for

import sinrlab.launch as sinrlab
from sinrlab.nodes.faults.catalogue import FAULTS

pytestmark = pytest.mark.long
MARKUP = '<img src=x onerror="window.ran=1"><a href="//example.invalid">x</a><b>'
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


def expect(locator):
    # `make test` collects this module, and does not install Playwright.
    return import_module("playwright.sync_api").expect(locator)


@pytest.fixture
def tab():
    """The test fails if the page meets an error, or asks for anything but its own server."""
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("SINRLAB_REQUIRE_HOSTS") else pytest.skip)(
            "not installed: chromium"
        )
    problems, api = [], import_module("playwright.sync_api")
    api.expect.set_options(timeout=1000 * PATIENCE)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.on("pageerror", problems.append)
        page.on(
            "console",
            lambda said: (
                said.type == "error" and "400" not in said.text and problems.append(said.text)
            ),
        )
        page.on(
            "request",
            lambda sent: (
                sent.url.startswith(("http://127.0.0.1:", "data:")) or problems.append(sent.url)
            ),
        )
        page.on("dialog", lambda dialog: dialog.accept())
        yield page
        browser.close()
    assert problems == []


def test_every_control_steers_the_run_and_the_experiment_repeats(tab):
    def press(button, answer, **fields):
        for name, value in fields.items():
            tab.fill(f"#{name.replace('_', '-')}", value)
        tab.click(button)
        expect(tab.locator("#message")).to_contain_text(answer)

    def step(slots, reached):
        press("#step", f"to slot {reached}", step_slots=str(slots))
        expect(tab.locator("#shown")).to_have_text(f"Slot {reached}")

    with (
        sinrlab.start("protected", paused=True, slots=ENDLESS, optimum=False) as live,
        live.watch() as page,
    ):
        tab.goto(page.url)
        expect(tab.locator("#status")).to_have_text("paused")
        step(30, 30)
        press("#inject", "Refused: faults.2.probability", fault="drop:price:probability=7")
        press("#inject", "Fault 2 (delay on price) acts from slot 32", fault="delay:price:delay=2")
        press("#off", "Link(s) 4 are off from slot 32", link="4")
        step(10, 40)
        expect(tab.locator("#network")).to_contain_text("switched off (1)")
        expect(tab.locator("#curves")).to_contain_text("2 delay on price")
        expect(tab.locator("#curves")).to_contain_text("monitor 1 (radar)")
        press("#on", "are on from slot 42")
        press("#faults li:nth-child(2) button", "no longer act from slot 42")
        before = link_pids(live.folder)[4]
        press("#kill", "is killed")
        wait_for(lambda: link_pids(live.folder)[4] != before)
        press("#set-pace", "at least 0.01 s", pace="0.01")
        press("#play", "goes on")
        expect(tab.locator("#status")).to_have_text("running")
        expect(tab.locator("#shown")).not_to_have_text("Slot 40")
        press("#pause", "pauses at slot")
        expect(tab.locator("#status")).to_have_text("paused")
        press("#stop", "ends at slot")
        expect(tab.locator("#status")).to_have_text("finished")
        expect(tab.locator("#controls")).to_be_hidden()
        expect(tab.locator("#log li")).to_have_count(len(events(live.folder, "action")) + 1)
        tab.goto("about:blank")
    assert cluster(live.folder).digest == sinrlab.load(live.folder).digest


def test_every_fault_of_the_menu_can_be_injected_as_it_is_offered(tab):
    with (
        sinrlab.start("paper", paused=True, slots=ENDLESS, optimum=False) as live,
        live.watch() as page,
    ):
        tab.goto(page.url)
        expect(tab.locator("#status")).to_have_text("paused")
        kinds = tab.eval_on_selector_all("#fault-kind option", "all => all.map(one => one.value)")
        assert sorted(kinds) == sorted(FAULTS.built_in)
        for kind in kinds:
            tab.select_option("#fault-kind", kind)
            tab.click("#inject")
            expect(tab.locator("#message")).to_contain_text(f"({kind} on")
        tab.select_option("#fault-kind", "drop")
        tab.select_option("#fault-target", "sinr")
        tab.fill("#fault-keys [name=links]", "2,3")
        expect(tab.locator("#fault")).to_have_value("drop:sinr:probability=0.3,links=2,3")
        tab.click("#inject")
        expect(tab.locator("#message")).to_contain_text("(drop on sinr)")
        tab.goto("about:blank")
        live.stop()


def test_the_page_shows_the_optimum_a_partition_and_the_faulty_links(tab):
    faults = ["partition:groups=[[1-3]],slots=[10,20]", "lie:senders=[2,7],factor=2,slots=[15]"]
    with sinrlab.watch(inline("paper", slots=30, faults=faults).folder) as page:
        tab.goto(page.url)
        expect(tab.locator("#curves")).to_contain_text("optimum")
        line = tab.evaluate("document.getElementById('curves').data[2]")
        assert line["x"][:2] == [0, 30]
        assert line["y"][:2] == pytest.approx([sinrlab.solve("paper").optimum.utility] * 2)
        expect(tab.locator("#network")).to_contain_text("faulty (2)")
        expect(tab.locator("#network")).not_to_contain_text("partition")
        tab.fill("#slider", "12")
        expect(tab.locator("#network")).to_contain_text("partition group 1 (3)")
        expect(tab.locator("#network")).to_contain_text("partition group 2 (7)")
        expect(tab.locator("#network")).not_to_contain_text("faulty")
        tab.goto("about:blank")


def test_no_table_is_cut_off_at_1300_pixels(tab):
    methods = {f"WIDE_NAME_{'W' * 50}{number}": "full-power" for number in range(9)}
    vary = {"defaults.p_max": ["1 mW", "2 mW"], "defaults.noise": ["0.0123456789 mW"]}
    comparison = sinrlab.compare(
        document(), methods, vary, seeds=2, slots=5, workers=1, figures=(), optimum=False
    )
    many = {
        "channels": 12,
        "channel": {"model": "rayleigh"},
        "layout": {"links": 70},
        "defaults": {"noise": "1 mW", "p_max": "1 mW"},
    }
    tab.set_viewport_size({"width": 1300, "height": 900})
    for path in (comparison.page, sinrlab.report(inline(many, slots=3).folder, figures=())):
        tab.set_content(path.read_text("utf-8"))
        tab.eval_on_selector_all("details", "all => all.forEach(one => { one.open = true; })")
        hidden_pixels = tab.eval_on_selector_all(
            ".scroll, html", "all => all.map(one => one.scrollWidth - one.clientWidth)"
        )
        assert set(hidden_pixels) == {0}
        assert "..." not in "".join(tab.locator("td").all_text_contents())


def test_names_stay_text(tab):
    source = document(
        [{"name": MARKUP, "interference_max": "0.02 mW"}, {"interference_max": "1 mW"}, {}],
        name=MARKUP,
    )
    with sinrlab.watch(inline(source, slots=30).folder) as page:
        tab.goto(page.url)
        expect(tab.locator("#shown")).to_have_text("Slot 30")
        expect(tab.locator("#name")).to_have_text(MARKUP)
        expect(tab.locator("#curves")).to_contain_text("link 1 (<img src=x")
        expect(tab.locator("#receiver")).to_contain_text(MARKUP)
        tab.locator("#network .scatterlayer .point").first.hover(force=True)
        expect(tab.locator("#network .hoverlayer")).to_contain_text("link 1 (<img")
        assert (tab.locator("img, a, b").count(), tab.evaluate("window.ran")) == (0, None)
        tab.goto("about:blank")


def test_the_slider_moves_through_a_finished_run_of_500_links(tab):
    source = {
        "channel": {"model": "power_law"},
        "layout": {"links": 500, "side": 200, "kinds": [{"interference_max": "-30 dBm"}, {}]},
        "defaults": {"noise": "8e-5 mW", "p_max": "0 dBm"},
    }
    run = inline(source, slots=60, faults=["sleep:links=[7,8],slots=[20,30]"])
    with sinrlab.watch(run.folder) as page:
        tab.goto(page.url)
        expect(tab.locator("#shown")).to_have_text("Slot 60")
        expect(tab.locator("#receiver option")).to_have_count(251)
        tab.fill("#slider", "25")
        expect(tab.locator("#shown")).to_have_text("Slot 25")
        expect(tab.locator("#network")).to_contain_text("silent (2)")
        colours = tab.evaluate("document.getElementById('network').data[1].marker.color")
        assert colours == pytest.approx(run.series()["power_dbm"][25], abs=0.01)
        tab.select_option("#receiver", label="link 499")
        expect(tab.locator("#curves")).to_contain_text("link 499")
        tab.goto("about:blank")
