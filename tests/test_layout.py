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

import sinrlab
from sinrlab.nodes.rules.catalogue import RULES

LAYERS = ("nodes", "coordinator", "launch")
ROOT_FILES = ("__init__.py", "py.typed")
SOURCES = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def test_imports_point_one_way_down_to_the_sub_packages():
    linter = Path(sys.executable).with_name("lint-imports")
    checked = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_no_code_outside_the_rules_compares_a_methods_name():
    built_in = set(filter(RULES.is_built_in, RULES.names()))
    for path in SOURCES:
        if "rules" in path.parts:
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare | ast.MatchValue):
                texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                # "gradient" also names a target of faults.
                if "method" not in ast.unparse(node):
                    texts.discard("gradient")
                assert not texts & built_in, f"{path}:{node.lineno}"


def packages_after(code):
    """The parts of sinrlab, and the packages outside Python's library, that the code imports."""
    script = f"import sys; before = set(sys.modules)\n{code}\nprint(*set(sys.modules) - before)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    loaded = output.splitlines()[-1].split()
    layers = {".".join(name.split(".")[:2]) for name in loaded if name.startswith("sinrlab.")}
    packages = {name.split(".")[0] for name in loaded if name[0] != "_" and "cython" not in name}
    return layers | (packages - sys.stdlib_module_names)


def test_a_link_process_imports_only_the_core_packages():
    loaded = packages_after("import sinrlab.nodes.runtime.host")
    assert loaded == {"sinrlab", "sinrlab.nodes", "numpy", "zmq", "msgpack"}


def test_help_loads_nothing_heavy_and_a_run_no_solver():
    call = "from sinrlab.launch.cli import main; main({}, standalone_mode=False)"
    for_help = packages_after(call.format(["--help"]))
    assert for_help == {"sinrlab", "sinrlab.launch", "sinrlab.nodes", "click"}
    for_a_run = packages_after("import sinrlab.launch as s; s.run('paper', slots=2)")
    assert not for_a_run & {"scipy", "cvxpy", "matplotlib"}


@pytest.mark.long
def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    for name in (*LAYERS, *ROOT_FILES, "pyproject.toml", "README.md", "LICENSE"):
        copy = shutil.copytree if name in LAYERS else shutil.copy
        copy(ROOT / name, tmp_path / "source" / name)
    subprocess.run(
        [sys.executable, "-m", "build", "-wn", "-o", "dist", "source"],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if name.startswith("sinrlab/")}
        wheel.extractall("site")
    files = [path for layer in LAYERS for path in (ROOT / layer).rglob("*") if path.is_file()]
    files += [ROOT / name for name in ROOT_FILES]
    assert packed == {
        f"sinrlab/{path.relative_to(ROOT)}" for path in files if "__pycache__" not in path.parts
    }
    script = "import sinrlab as s; print(s.__file__, s.run('paper', slots=3).slots)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert output.decode().split() == [str(tmp_path / "site/sinrlab/__init__.py"), "3"]


def test_import_sinrlab_is_enough_and_loads_nothing_heavy():
    assert packages_after("import sinrlab") == {"sinrlab"}
    assert sinrlab.__all__ == sinrlab.launch.__all__
    assert all(getattr(sinrlab, name) is getattr(sinrlab.launch, name) for name in sinrlab.__all__)
    assert sinrlab.__version__ == sinrlab.nodes.VERSION


@pytest.mark.long
def test_a_git_url_installs_and_runs_outside_the_checkout(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    install = ["-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", "site"]
    subprocess.run(
        [sys.executable, *install, f"git+{ROOT.as_uri()}"], check=True, capture_output=True
    )
    script = "import sinrlab; print(sinrlab.__file__, sinrlab.run('paper', slots=3).slots)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert output.decode().split() == [str(tmp_path / "site/sinrlab/__init__.py"), "3"]
