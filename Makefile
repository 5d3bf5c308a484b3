# Needs only Python 3.11 to 3.13 and make. Each target creates the environment that it uses.
PYTHON ?= python3
VENV ?= .venv
# The benchmarks' peers live apart. PyStan among them needs Python 3.12 and a C++ compiler.
BENCH_PYTHON ?= $(shell python3.12 -c "print('python3.12')" 2>/dev/null || echo $(PYTHON))
BENCH_VENV ?= .venv-bench

# $(call install,python,folder,extra)
install = $(1) -m venv $(2) && $(2)/bin/python -m pip install --quiet --prefer-binary --editable ".$(3)"

.PHONY: report test lint bench calibrate

report: $(VENV)/.installed
	$(VENV)/bin/lynxfit run hare-lynx

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

bench: $(BENCH_VENV)/.installed
	$(BENCH_VENV)/bin/python -m benchmarks $(ARGS)

calibrate: $(VENV)/.installed
	$(VENV)/bin/python -m benchmarks.calibration
	$(VENV)/bin/python -m benchmarks.calibration --sets 800 --posterior-only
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
