"""No file is left half written or replaced unasked, and work that cannot fit is refused."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import (
    ENDLESS,
    cli,
    document,
    inline,
    same_iterates,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.nodes.system.atomic import writing


def limited(flag, size):
    return "sh", "-c", f'ulimit {flag} {size}; exec "$@"', "sh"


def test_exports_at_once_each_give_a_whole_file():
    run = inline("paper", slots=400)
    whole = run.export("alone.csv").read_bytes()
    with ThreadPoolExecutor(3) as pool:
        list(
            pool.map(
                lambda _: sinrlab.load(run.folder).export("out/both.csv", overwrite=True), range(3)
            )
        )
    assert [path.read_bytes() for path in Path("out").iterdir()] == [whole]


def test_a_file_that_appears_meanwhile_is_not_replaced():
    with (
        pytest.raises(sinrlab.InputError, match="exists"),
        writing(Path("file"), replace=False) as file,
    ):
        file.write(b"ours")
        Path("file").write_text("theirs")
    assert [path.read_text() for path in Path().iterdir()] == ["theirs"]


@pytest.mark.long
def test_a_report_replaces_only_a_report():
    run = inline(slots=3)
    Path("notes.html").write_text("mine")
    assert "--force" in cli("report", run.folder, "--out", "notes.html", status=2).output
    assert Path("notes.html").read_text() == "mine"
    cli("report", run.folder, "--out", "notes.html", "--force")
    cli("report", run.folder, "--out", "notes.html")


@pytest.mark.long
def test_figures_ignore_the_users_backend_and_style(start):
    inline(slots=3, out="run")
    Path("matplotlibrc").write_text("axes.facecolor: 123456\nfigure.facecolor: 123456\n")
    jupyter = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    start("report", "run", "--figures", "svg", env=jupyter).ends()
    assert "123456" not in Path("run/report-figures/breaches.svg").read_text()


@pytest.mark.parametrize("how", ["inline", "cluster", "sweep"])
def test_sys_exit_in_a_rule_is_an_error_with_its_reason(how):
    class Leaving(sinrlab.Rule):
        def start(self):
            return {"y": self.link.y_init, "price": 0.0}

        def gradient(self, state, interference, price_sum):
            sys.exit("no licence")

        def step(self, state, gradient, interference, price_sum):
            return state

    sinrlab.register("leaving", Leaving)
    scenario = sinrlab.scenario(document(), {"algorithm.method": "leaving"})
    with pytest.raises(
        sinrlab.SinrlabError, match=r"sys.exit\('no licence'\) \(at .*test_safe_writing"
    ):
        if how == "sweep":
            sinrlab.sweep(scenario, workers=1, figures=())
        else:
            sinrlab.run(scenario, engine=how, out="run")
    assert (
        how == "sweep" or "no licence" in json.loads(Path("run/summary.json").read_text())["error"]
    )


@pytest.mark.long
def test_a_hang_up_closes_the_log(start):
    run = start(
        "run", write(), "--slots", ENDLESS, "--out", "run", before=("env", "--default-signal=HUP")
    )
    wait_for_progress("run")
    run.process.send_signal(signal.SIGHUP)
    run.ends(130)
    same_iterates(stopped := sinrlab.load("run"), inline(slots=stopped.slots))
    assert stopped.status == "interrupted"


@pytest.mark.sampled
@pytest.mark.parametrize(
    "command",
    [
        ("new", "made", "--links", 200),
        ("run", "big.toml", "--engine", "inline", "--out", "made"),
        ("sweep", "big.toml", "--out", "made"),
    ],
    ids=lambda command: command[0],
)
def test_a_full_disk_leaves_nothing_that_blocks_the_retry(start, command):
    cli("new", "big.toml", "--links", 200)
    assert "cannot write" in start(*command, before=limited("-f", 4)).ends(1).stderr
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["big.toml"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            ("run", "big.toml", "--engine", "inline", "--fault", "delay:delay=1000"),
            "faults.1.delay: this needs about 5.8 GB",
        ),
        (
            ("run", "big.toml", "--slots", 10**9),
            "algorithm.slots: this needs about 24.1 TB of disk",
        ),
        (
            ("run", "big.toml", "--set", "channels=64", "--set", "dynamics.doppler=0.1"),
            "dynamics.doppler: this needs",
        ),
        (
            ("compare", "paper", "--methods=adp", "--seeds", 10**6),
            "seeds (1,000,000 trials): this needs about 14.0 GB",
        ),
        (
            ("sweep", "paper", "--seeds", 10**11),
            "seeds (100,000,000,000 trials): this needs about 440 TB of disk",
        ),
        (
            (
                "sweep",
                "paper",
                *(f"--vary=links.{n}.weight=1,2,3,4,5,6,7,8,9,10" for n in range(1, 8)),
                "--seeds",
                1,
            ),
            "vary (10,000,000 trials): this needs",
        ),
    ],
    ids=["delay", "slots", "fading", "comparison", "seeds", "grid"],
)
def test_what_cannot_fit_is_refused_at_once(start, command, message):
    cli("new", "big.toml", "--links", 300)
    capped = ("sh", "-c", 'ulimit -v 2000000; ulimit -t 20; exec "$@"', "sh")
    assert message in start(*command, before=capped).ends(2).stderr
    assert not Path("logs").exists()


def test_a_large_run_is_announced_and_a_forced_one_starts(start):
    run = start(
        "run", write(), "--engine", "inline", "--slots", 10**9, "--force", "--out", "run", "--json"
    )
    wait_for_progress("run")
    run.interrupt()
    assert "up to 304 GB of disk" in run.stderr
