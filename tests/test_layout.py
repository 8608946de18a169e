"""Which part may import which, and what a built wheel holds."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT

LAYERS = ("nodes", "coordinator", "launch")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    for path in (ROOT / layer).rglob("*.py"):
        package = ".".join(("sinrlab", *path.relative_to(ROOT).parts[:-1]))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                if name.startswith("sinrlab."):
                    assert LAYERS.index(name.split(".")[1]) <= LAYERS.index(layer), f"{path} imports {name}"


def packages_after(code):
    script = f"import sys; before = set(sys.modules)\n{code}\nprint(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1].split()
    own = {".".join(name.split(".")[:2]) for name in loaded if name.startswith("sinrlab.")}
    return (
        own
        | {name.split(".")[0] for name in loaded if name[0] != "_" and "cython" not in name} - sys.stdlib_module_names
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
    assert packages_after(call.format(["--help"])) == {"sinrlab", "sinrlab.launch", "sinrlab.nodes", "click"}
    assert not packages_after("import sinrlab.launch as s; s.run('paper', slots=2)") & {"scipy", "cvxpy", "matplotlib"}


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    for name in (*LAYERS, "pyproject.toml", "README.md", "LICENSE"):
        (shutil.copytree if name in LAYERS else shutil.copy)(ROOT / name, tmp_path / "source" / name)
    subprocess.run([sys.executable, "-m", "build", "-wn", "-o", "dist", "source"], check=True, capture_output=True)
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if name.startswith("sinrlab/")}
        wheel.extractall("site")
    files = [path for layer in LAYERS for path in (ROOT / layer).rglob("*") if path.is_file()]
    assert packed == {f"sinrlab/{path.relative_to(ROOT)}" for path in files if "__pycache__" not in path.parts}
    script = "import sinrlab.launch as s; print(s.__file__, s.run('paper', slots=3).slots)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert output.decode().split() == [str(tmp_path / "site/sinrlab/launch/__init__.py"), "3"]
