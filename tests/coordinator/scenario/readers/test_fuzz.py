"""Damaged input gives a result or one message. SINRLAB_FUZZ_ROUNDS makes the search longer."""

import os
import random
import re

import numpy as np
import pytest
from gain_files import LIMITS, gains_of, saved
from support import document

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.settings import parse_value, split_setting

ROUNDS = int(os.environ.get("SINRLAB_FUZZ_ROUNDS", "150"))
PIECES = [
    *" \t\n\n,,;|.-+eij0129[](){}\"'#%*=:\\/~\0\u00b2\u0663\u2212\u00b0",
    *(
        "nan",
        "inf",
        "1e999",
        "1e-999",
        "9" * 30,
        "9" * 5000,
        "[" * 99,
        "dB",
        "tx",
        "rx",
        "...",
        "null",
        "true",
        "G =\n",
    ),
]
GAINS = [
    "Survey 3\n,a,b,serving\na,1.5,0.02,1\nb,0.25,2,2\n# end",
    "0;1;2\n-60 dB;-80,5 dB;-90 dB\n-70 dB;-50 dB;-90 dB\n-75 dB;-85 dB;-55 dB",
    "rx 1 2\ntx\n1 1.5 0.1\n2 0.2 1.0",
    "1,0.1,0.2,1\n2,0.3,0.1,2\n3,0.1,0.1,2",
    "drop,tx,rx,gain_db\n1,1,1,-3\n1,1,2,-20\n1,2,2,0",
    "1 1 1.0\n1 2 0.02\n2 2 0.8",
    "G =\n 1.0e-06 *\n Columns 1 through 2\n1 0.0000\n0.2 1\n0.1 0.3\n Column 3\n0.1\n0.2\n1",
    "G(:,:,1) =\n1 + 2i 0.1 - 1i\n0.2 + 0i 1 + 0i\nG(:,:,2) =\n1 0.1\n0.2 1",
    "S =\n (1,1) 1.5\n (2,1) 0.1\n (2,2) 2",
    "K = 2;\nG = 1e-3 * [1 0.1; 0.2 1]; % gains",
    "array([[1. , 0.1],\n       [0.2, 1. ]], dtype=float32)",
    "# name: n\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
    "# name: G\n# type: matrix\n# ndims: 2\n2 2\n1 0 0 1",
    "# name: S\n# type: sparse complex matrix\n"
    "# nnz: 2\n# rows: 2\n# columns: 2\n1 1 (1,2)\n2 2 (3,4)",
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 1.5\n2 1 0.1\n2 2 2",
    '{"K": 2, "nets": [{"G": [[1, 0.1], [null, 1]]}], '
    '"t": {"columns": ["a"], "index": [0], "data": [[1]]}}',
    '[{"tx": 1, "rx": 1, "gain": 0.5}, {"tx": 2, "rx": 2, "gain": 1}]',
    '{"a": {"a": 1, "b": 0.1}, "b": {"a": 0.2, "b": 1}}',
]
KEYS = [
    *(
        {},
        {},
        {},
        {"scale": "db"},
        {"scale": "amplitude"},
        {"missing": "no_path"},
        {"format": "edges"},
        {"index": 0},
    ),
    *(
        {"order": "by_row"},
        {"labels": "both"},
        {"labels": "first_row"},
        {"decimal": ","},
        {"variable": "G"},
    ),
    {"channels": 2},
]
TABLES = [
    "Site\n#,name,tx_x,tx_y,rx_x,rx_y,p_max (dBm),sinr_min\n"
    "1,a,0,0,1.5,0,-3.5,2 dB\n2,b,9,9,9,7.25,0,",
    "lat;lon;rx_lat;rx_lon;tx_z;weight\n48,85 N;2,35;48,851;2,352;3;1",
]
SETTINGS = [
    "links.2.sinr_max=8,5 dB",
    "defaults.noise=-1.5e1 dBm",
    'defaults.p_max=["1 mW"]',
    "channel.gains=[[1,0,0],[0,1,0],[0,0.5,1]]",
    'channel.gains=[["tx","rx","g"],[1,1,1],[2,2,1],[3,3,0.5]]',
    'links.1.qos_min={utility="log",value=-1.0}',
    "changes=[{slot=5,gain_db=-3.0}]",
]
FAULTS = [
    "drop:price:probability=0.3,senders=[1,2]",
    "gaussian:sinr:std=0.1,slots=[5,9]",
    "partition:groups=[[1],[2,3]]",
]


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        parts = re.split(chance.choice([r"(?<=\n)", r"(\W)", r"(\W)"]), text)
        index = chance.randrange(len(parts))
        piece = chance.choice(PIECES)
        parts[index] = chance.choice(
            ["", piece, parts[index] + piece, parts[index] * 2, chance.choice(parts)]
        )
        text = "".join(parts)
    return text


def _gains(text, chance):
    return gains_of(saved(text), **chance.choice(KEYS) | chance.choice(KEYS))


def _table(text, chance):
    return sinrlab.scenario(
        {"links": saved(text), "channel": {"model": "power_law"}, "defaults": LIMITS}
    ).gains


def _setting(text, chance):
    key, value = split_setting(text)
    return sinrlab.scenario(document(), {key: parse_value(value)}).gains


def _fault(text, chance):
    return sinrlab.scenario(document(), faults=[text]).gains


@pytest.mark.long
@pytest.mark.parametrize(
    ("read", "samples"), [(_gains, GAINS), (_table, TABLES), (_setting, SETTINGS), (_fault, FAULTS)]
)
def test_damage_gives_gains_or_one_message(read, samples):
    chance, accepted = random.Random(0), 0
    for sample in samples * ROUNDS:
        text = damaged(sample, chance)
        try:
            gains = read(text, chance)
        except sinrlab.InputError as error:
            # This is what an error that no parser foresaw turns into.
            assert "not a readable file of its kind" not in str(error), text
        else:
            assert np.isfinite(gains).all() and (gains >= 0).all(), text
            accepted += 1
    assert 0 < accepted < len(samples) * ROUNDS
