"""Following a printed remedy as a user would: by pasting its flags after the command."""

import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from support import cli, write

from sinrlab.launch.cli import main

FLAGS = r"(?:--set (?:'[^']*'|[^\s;,)]*[^\s;,).]) ?|--slots \d+ ?)+"
GENERATED = {
    "two-channels": "--links 4 --channels 2",
    "outdoor": "--links 4 --model itu_p1411",
    "sparse-outdoor": "--links 7 --model itu_p1411 --side 800 --seed 3",
    "cells": "--cells 3",
}


def matrix_network(scale=1.0):
    """Four links, one with an interference limit and one with a minimum SINR that binds."""
    gains = np.random.default_rng(3).uniform(0.005, 0.12, (4, 4))
    np.fill_diagonal(gains, [0.9, 0.7, 0.8, 0.6])
    return {
        "channel": {"gains": (scale * gains).tolist(), "rows": "transmitter"},
        "defaults": {"noise": f"{0.01 * scale} mW", "p_max": "1 mW"},
        "links": [
            {"interference_max": f"{0.05 * scale} mW"},
            {},
            {"sinr_min": "8 dB", "weight": 0.1},
            {},
        ],
    }


def network(kind):
    """The SCENARIO argument for a kind of network. Other names are those of the examples."""
    if kind == "matrix":
        return write(matrix_network())
    if kind == "tiny-gains":
        return write(matrix_network(1e-10))
    if kind in GENERATED:
        cli("new", "new.toml", *GENERATED[kind].split())
        return "new.toml"
    return kind


def on_networks(first, *others):
    """Runs a test on each kind of network. Only the first is in the quick suite."""
    long = [pytest.param(kind, marks=pytest.mark.long) for kind in others]
    return pytest.mark.parametrize("kind", [first, *long])


def run_command(source, *flags, **algorithm):
    """The words of an inline run, with keys of [algorithm]."""
    words = ["run", source, "--engine", "inline", *flags]
    for key, value in algorithm.items():
        words += ["--set", f"algorithm.{key}={value}"]
    return words


def result_of(*words):
    """The JSON of a command, whatever its exit status."""
    result = CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False)
    assert result.stdout, result.stderr
    return json.loads(result.stdout)


def warning(result, code):
    assert code in result["warning_codes"], result["warnings"]
    return result["warnings"][result["warning_codes"].index(code)]


def printed(remedy, text):
    """The flags of a remedy, which the text must hold."""
    pattern = re.escape(remedy.value).replace(r"\{flags\}", f"(?P<flags>{FLAGS})")
    found = re.search(re.sub(r"\\\{\w+\\\}", ".+", pattern), text)
    assert found, f"{remedy.name} is not in: {text}"
    return shlex.split(found.groupdict().get("flags", ""))


def has_converged(result):
    return result["status"] == "finished" and result["settled"] and result["verdict"]["holds"]
