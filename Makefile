PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PIP_INSTALL ?= $(BIN)/pip install

# The tests start many commands, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all bench install lint check-install pin

demo: $(INSTALLED)
	$(BIN)/robustpol demo demo

# The tests wait for servers and schedules, so it takes three processes to fill two cores. Each gets one thread.
# The files keep their order, which starts the slowest single tests first.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

# BENCH takes names and options, as in: make bench BENCH="limits decide --repeats 5"
bench: $(INSTALLED)
	$(PIP_INSTALL) --quiet -c requirements.txt -r benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(BENCH)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "robustpol needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing the pinned dependencies; the first time takes a few minutes."
	$(PIP_INSTALL) --quiet -r requirements.txt
	$(PIP_INSTALL) --quiet --no-deps --editable .
	@touch $@

# mypy and import-linter do not follow setuptools' package-dir, so they check a copy laid out as the package is installed.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -Rp robustpol build/typed/ && cp -Rp flows warehouse expectations deployments build/typed/robustpol/
	cp -Rp examples benchmarks build/typed/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache --explicit-package-bases robustpol examples benchmarks
	cd build/typed && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

check-install: $(INSTALLED)
	.ci/check-install wheel

# Add UPGRADE=--upgrade to move the pins that still resolve.
pin: $(INSTALLED)
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --fork-strategy fewest \
		--no-header --no-annotate --quiet $(UPGRADE) --output-file requirements.txt
