# Each target creates the environment that it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NEWEST := 3.14
NEWEST_VENV ?= .venv-newest

.PHONY: demo test test-newest lint accuracy bench bench-quick compare paper gallery docs clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The peers need PyTorch, pinned to the version that the comparison was made with.
$(VENV)/.extra-peers: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet --editable ".[peers,plot,test]"
	touch $@

$(VENV)/.extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/.base
	$(BIN)/python examples/demo.py

# The workers share the cores, so their idle threads must not spin.
test: $(VENV)/.extra-test
	OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 \
		$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The newest Python comes from conda-forge if it is not on the PATH.
$(NEWEST_VENV)/bin/python:
	if command -v python$(NEWEST) >/dev/null; then python$(NEWEST) -m venv $(NEWEST_VENV); \
	else micromamba create --quiet --yes --prefix "$(abspath $(NEWEST_VENV))" \
		--channel conda-forge python=$(NEWEST) pip; fi

$(NEWEST_VENV)/.base: pyproject.toml | $(NEWEST_VENV)/bin/python
	$(NEWEST_VENV)/bin/python -m pip install --quiet --editable . pytest
	touch $@

# What depends on the interpreter: code objects, pickles, and the example of each public solver.
test-newest: $(NEWEST_VENV)/.base
	OMP_WAIT_POLICY=passive $(NEWEST_VENV)/bin/python -m pytest \
		tests/runtime/test_compiling.py tests/test_pickles.py \
		src/fastcross/compression.py src/fastcross/entrywise.py src/fastcross/solvers

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

accuracy: $(VENV)/.base
	$(BIN)/python -m studies.surveys.accuracy
	$(BIN)/python -m studies.surveys.solvers
	$(BIN)/python -m studies.surveys.solvers --method galerkin
	$(BIN)/python -m studies.surveys.eigenstates
	$(BIN)/python -m studies.surveys.materials
	$(BIN)/python -m studies.surveys.refine
	$(BIN)/python -m studies.surveys.evolve
	$(BIN)/python -m studies.surveys.trains

# asv runs in this environment, and files the results under the present commit.
# ASV_FLAGS can choose benchmarks, as in `make bench ASV_FLAGS="--bench Poisson"`.
ASV_RUN = $(BIN)/asv run --python=same --machine local --show-stderr $(ASV_FLAGS)

bench: $(VENV)/.extra-bench
	$(BIN)/asv machine --machine local --yes
	$(ASV_RUN) --set-commit-hash $$(git rev-parse HEAD)
	$(BIN)/asv publish
	@echo "Serve the dashboard with $(BIN)/asv preview, and choose log2_n as the x-axis, as in"
	@echo "http://127.0.0.1:8080/#scaling.CrossHilbert.track_time?x-axis=log2_n&y-axis-scale=log"

bench-quick: $(VENV)/.extra-bench
	$(BIN)/asv machine --machine local --yes
	mkdir -p .asv/tmp
	FASTCROSS_BENCH_LARGEST=6 TMPDIR="$(CURDIR)/.asv/tmp" $(ASV_RUN) --quick --launch-method spawn

# The pages show the median of three whole runs, which RUNS=3 makes. RUNS=0 only rewrites them.
# PARTS chooses sections, as in `make compare PARTS="small floors"`; such a run is not recorded,
# but with --publish among the PARTS it writes their tables.
RUNS ?= 1
compare: $(VENV)/.extra-peers
	$(BIN)/python -m studies.comparison --runs $(RUNS) $(PARTS)

paper: $(VENV)/.extra-plot
	$(BIN)/python -m studies.paper $(PARTS)

gallery: $(VENV)/.extra-plot
	$(BIN)/python -m studies.gallery $(PARTS)

docs: $(VENV)/.extra-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

clean:
	rm -rf $(VENV) $(NEWEST_VENV) .asv build dist site
