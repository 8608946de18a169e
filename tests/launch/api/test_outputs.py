"""Where results may be written, and what a killed writer leaves."""

import os
import stat
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import cli, inline, wait_for, write

import sinrlab.launch as sinrlab
from sinrlab.nodes.system.atomic import write_file, writing

SHORT_STUDY = ("--slots", 3, "--seeds", 1, "--workers", 1, "--figures", "none", "--no-optimum")


def mktemp(suffix=".aB3dE6gH9j"):
    descriptor, name = tempfile.mkstemp(suffix, dir=".")
    os.close(descriptor)
    return Path(name)


def mkdtemp():
    return tempfile.mkdtemp(dir=".")


def hidden(folder="."):
    return [name for name in os.listdir(folder) if name.startswith(".")]


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".html", ".aB3dE6gH9j"])
def test_a_report_goes_into_an_empty_file(suffix):
    out = mktemp(suffix)
    cli("report", inline(slots=3).folder, "--out", out)
    assert out.read_text().startswith("<!DOCTYPE html>")


@pytest.mark.long
def test_a_report_is_drawn_again_after_its_page_was_removed():
    run = inline(slots=3)
    (run.folder / "report-figures").mkdir()
    (run.folder / "report-figures/links.svg").write_text("old")
    sinrlab.report(run, figures=["svg"])
    assert "<svg" in (run.folder / "report-figures/links.svg").read_text()


def test_an_export_goes_into_an_empty_file_which_stays_private_or_into_a_folder():
    run = inline(slots=3)
    by_suffix, by_flag, by_default = mktemp(".npz"), mktemp(), mktemp()
    run.export(by_suffix)
    cli("export", run.folder, "--out", by_flag, "--format", "npz")
    cli("export", run.folder, "--out", by_default)
    in_folder = run.export(mkdtemp(), format="npz")
    for path in (by_suffix, by_flag, in_folder):
        with np.load(path) as stored:
            np.testing.assert_array_equal(stored["y"], run.series()["y"])
    assert by_default.read_text().startswith("slot,")
    assert stat.S_IMODE(by_flag.stat().st_mode) == 0o600
    refused = cli("export", run.folder, "--out", "a.csv", "--format", "npz", status=2)
    assert "must end in .npz" in refused.stderr


def test_a_scenario_and_a_key_go_into_empty_files():
    scenario = mktemp()
    cli("new", scenario, "--links", 2)
    assert sinrlab.scenario(scenario).size == 2
    Path("node.key").touch(0o644)
    cli("keygen", "node.key")
    assert Path("node.key").read_text().startswith("secret ")
    assert stat.S_IMODE(Path("node.key").stat().st_mode) == 0o600


@pytest.mark.parametrize("make", [mktemp, mkdtemp])
@pytest.mark.parametrize(
    ("command", "made"),
    [
        (("run", "--engine", "inline", "--slots", 3), "run.json"),
        (("sweep", *SHORT_STUDY), "trials.csv"),
    ],
)
def test_a_folder_takes_the_place_of_what_is_empty(make, command, made):
    out = make()
    cli(*command, write(), "--out", out)
    assert Path(out, made).is_file()


def test_a_file_with_content_is_kept_by_every_command():
    run = inline(slots=3).folder
    commands = {
        "a.html": ("report", run, "--out"),
        "a.txt": ("report", run, "--out"),
        "a.csv": ("export", run, "--out"),
        "a.toml": ("new",),
        "a.key": ("keygen",),
        "a": ("run", write(), "--engine", "inline", "--out"),
        "b": ("sweep", write(), *SHORT_STUDY, "--out"),
    }
    for name, command in commands.items():
        Path(name).write_text("\n")
        cli(*command, name, status=2)
        assert Path(name).read_text() == "\n"


def test_an_empty_file_that_is_filled_meanwhile_is_kept():
    out = mktemp()
    with pytest.raises(sinrlab.InputError, match="exists"), writing(out, replace=False):
        out.write_text("theirs")
    assert (out.read_text(), hidden()) == ("theirs", [])


def test_only_abandoned_partial_files_are_removed():
    Path(".old.csv.0123456789ab.partial").write_text("of a killed writer")
    Path(".notes.partial").write_text("a user's")
    with writing(Path("slow")) as file:
        file.write(b"whole")
        write_file(Path("quick"), b"other")
    assert (Path("slow").read_text(), hidden()) == ("whole", [".notes.partial"])


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_the_next_export_removes_what_a_killed_one_left(start, suffix):
    run = inline("paper", slots=30_000)
    Path("out").mkdir()
    export = start("export", run.folder, "--out", f"out/killed.{suffix}")
    wait_for(lambda: any(Path("out", name).stat().st_size for name in hidden("out")))
    export.process.kill()
    export.ends(-9)
    assert hidden("out")
    cli("export", run.folder, "--out", "out/next.csv", "--every", 1000)
    assert os.listdir("out") == ["next.csv"]
