PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RELEASE := ca183a1
# The tests start hundreds of processes, and each would compile the source again where Python may not cache it.
PYTEST := $(BIN)/python -m compileall -q nodes coordinator launch && $(BIN)/python -m pytest -n 3 --dist worksteal

.PHONY: demo test test-all docs lint bench convergence protection soak clean

demo: $(VENV)/.base
	$(BIN)/sinrlab run paper-errors

test: $(VENV)/.quick-test
	$(PYTEST) -m "not long"

test-all: $(VENV)/.learning-test
	$(PYTEST) $(ONLY)

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

convergence: $(VENV)/.base
	$(BIN)/python benchmarks/convergence.py

protection: $(VENV)/.base
	$(BIN)/python benchmarks/protection.py --figure docs/images/protection.png

soak: $(VENV)/.test
	$(BIN)/python benchmarks/soak.py

# The peers are under the GPL and serve only this measurement, so they get an environment of their own.
bench: $(VENV)/.test .venv-peers/.ready .venv-release/.ready
	$(BIN)/python benchmarks/speed.py --peers .venv-peers/bin/python --release .venv-release/bin/sinrlab $(PARTS)
	$(BIN)/python benchmarks/batches.py
	$(BIN)/python benchmarks/environments.py

.venv-release/.ready:
	$(PYTHON) -m venv .venv-release
	git archive --prefix=source/ $(RELEASE) | tar -x -C .venv-release
	.venv-release/bin/python -m pip install --quiet .venv-release/source
	touch $@

.venv-peers/.ready: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r $<
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sinrlab needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.quick-test $(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Name a CPU build if yours is not the default: make test-all TORCH="torch --index-url ..."
TORCH ?= torch==2.13.0
$(VENV)/.learning-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(TORCH)
	$(BIN)/python -m pip install --quiet --editable ".[learning-test]"
	touch $@

clean:
	rm -rf $(VENV) .venv-peers .venv-release build dist *.egg-info
