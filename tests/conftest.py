import os
from collections import Counter

# Before NumPy loads: tests run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import psutil
import pytest
from hypothesis import HealthCheck, settings
from support import Command

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark all but each fifth case of a `sampled` test as long."""
    seen = Counter()
    for item in items:
        if not item.get_closest_marker("sampled"):
            continue
        seen[item.function] += 1
        if seen[item.function] % 5 != 1:
            item.add_marker(pytest.mark.long)


@pytest.fixture(autouse=True)
def _work_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def start():
    """Starts `sinrlab ARGS` in the background. Whatever is left of it is killed after the test."""
    commands = []

    def start_command(*arguments, **options):
        commands.append(Command(*arguments, **options))
        return commands[-1]

    yield start_command
    for command in commands:
        if command.process.poll() is None:
            for process in [*command.descendants(), psutil.Process(command.process.pid)]:
                command.signal_if_alive(process)
        command.close()
