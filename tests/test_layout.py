"""Which part may import which, and what a built wheel holds."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT

from sinrlab.nodes.rules.catalogue import RULES

LAYERS = ("nodes", "coordinator", "launch")
SOURCES = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def test_imports_point_one_way_down_to_the_sub_packages():
    linter = Path(sys.executable).with_name("lint-imports")
    checked = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_no_code_outside_the_rules_compares_a_methods_name():
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())) if "rules" not in path.parts else ():
            if isinstance(node, ast.Compare | ast.MatchValue):
                texts = {own.value for own in ast.walk(node) if isinstance(own, ast.Constant)}
                # "gradient" also names a target of faults.
                built_in = filter(RULES.is_built_in, RULES.names())
                methods = {
                    name for name in built_in if name != "gradient" or "method" in ast.unparse(node)
                }
                assert not texts & methods, f"{path}:{node.lineno}"


def packages_after(code):
    script = f"import sys; before = set(sys.modules)\n{code}\nprint(*set(sys.modules) - before)"
    loaded = (
        subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1].split()
    )
    own = {".".join(name.split(".")[:2]) for name in loaded if name.startswith("sinrlab.")}
    return (
        own
        | {name.split(".")[0] for name in loaded if name[0] != "_" and "cython" not in name}
        - sys.stdlib_module_names
    )


def test_a_link_process_imports_only_the_core_packages():
    assert packages_after("import sinrlab.nodes.runtime.host") == {
        "sinrlab",
        "sinrlab.nodes",
        "numpy",
        "zmq",
        "msgpack",
    }


def test_help_loads_nothing_heavy_and_a_run_no_solver():
    call = "from sinrlab.launch.cli import main; main({}, standalone_mode=False)"
    assert packages_after(call.format(["--help"])) == {
        "sinrlab",
        "sinrlab.launch",
        "sinrlab.nodes",
        "click",
    }
    assert not packages_after("import sinrlab.launch as s; s.run('paper', slots=2)") & {
        "scipy",
        "cvxpy",
        "matplotlib",
    }


@pytest.mark.long
def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    for name in (*LAYERS, "pyproject.toml", "README.md", "LICENSE"):
        (shutil.copytree if name in LAYERS else shutil.copy)(
            ROOT / name, tmp_path / "source" / name
        )
    subprocess.run(
        [sys.executable, "-m", "build", "-wn", "-o", "dist", "source"],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if name.startswith("sinrlab/")}
        wheel.extractall("site")
    files = [path for layer in LAYERS for path in (ROOT / layer).rglob("*") if path.is_file()]
    assert packed == {
        f"sinrlab/{path.relative_to(ROOT)}" for path in files if "__pycache__" not in path.parts
    }
    script = "import sinrlab.launch as s; print(s.__file__, s.run('paper', slots=3).slots)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert output.decode().split() == [str(tmp_path / "site/sinrlab/launch/__init__.py"), "3"]
