# Needs only Python 3.11 to 3.13 and make. Each target creates the environment that it uses.
PYTHON ?= python3
VENV ?= .venv
# The benchmarks' peers live apart. PyStan among them needs Python 3.12 and a C++ compiler.
BENCH_PYTHON ?= $(shell python3.12 -c "print('python3.12')" 2>/dev/null || echo $(PYTHON))
BENCH_VENV ?= .venv-bench
# The oldest libraries have wheels only for the oldest Python.
LOWEST_PYTHON ?= $(shell python3.11 -c "print('python3.11')" 2>/dev/null || echo $(PYTHON))
LOWEST_VENV ?= .venv-lowest
PARALLEL = -n auto --maxprocesses 4 --dist loadfile

# $(call install,python,folder,extra,options)
install = $(1) -m venv $(2) && $(2)/bin/python -m pip install --quiet --prefer-binary --editable ".$(3)" $(4)

.PHONY: report check test test-lowest lint bench calibrate

report: $(VENV)/.installed
	$(VENV)/bin/lynxfit run hare-lynx

check: lint
	$(VENV)/bin/python -m pytest -q $(PARALLEL) -m "not slow"

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -q $(PARALLEL)

test-lowest: $(LOWEST_VENV)/.installed
	$(LOWEST_VENV)/bin/python -m pytest -q $(or $(ARGS),$(PARALLEL))

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

bench: $(BENCH_VENV)/.installed
	$(BENCH_VENV)/bin/python -m benchmarks $(ARGS)

calibrate: $(VENV)/.installed
	$(VENV)/bin/python -m benchmarks.calibration
	$(VENV)/bin/python -m benchmarks.calibration --sets 800 --posterior-only
	$(VENV)/bin/python -m benchmarks.calibration sites --posterior-only
	$(VENV)/bin/python -m benchmarks.calibration process_noise --sets 600 --posterior-only
	$(VENV)/bin/python -m benchmarks.calibration long_and_rough --posterior-only
	$(VENV)/bin/python -m benchmarks.scenario_calibration plain
	$(VENV)/bin/python -m benchmarks.scenario_calibration process_noise
	$(VENV)/bin/python -m benchmarks.trial_calibration
	$(VENV)/bin/python -m benchmarks.exploration
	$(VENV)/bin/python -m benchmarks.alarms
	$(VENV)/bin/python -m benchmarks.effective_size

$(VENV)/.installed: pyproject.toml
	$(call install,$(PYTHON),$(VENV),)
	touch $@

$(VENV)/.installed-dev: pyproject.toml
	$(call install,$(PYTHON),$(VENV),[dev])
	touch $@ $(VENV)/.installed

$(BENCH_VENV)/.installed: pyproject.toml
	$(call install,$(BENCH_PYTHON),$(BENCH_VENV),[bench])
	touch $@

# Each "name>=version" of pyproject.toml is installed as name==version.
$(LOWEST_VENV)/.installed: pyproject.toml
	mkdir -p $(LOWEST_VENV)
	sed -nE 's/.*"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(LOWEST_VENV)/lowest.txt
	$(call install,$(LOWEST_PYTHON),$(LOWEST_VENV),[dev],--constraint $(LOWEST_VENV)/lowest.txt)
	touch $@
