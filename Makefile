PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
PEERS ?= build/peers
DATA ?= ../shared/data
GMST ?= ../shared/formats/more/hadcrut5_global_annual.csv
NOTEBOOKS := $(basename $(notdir $(wildcard examples/notebooks/*.ipynb)))

.PHONY: demo test test-nuts test-lowest test-slow test-browser lint docs notebooks figures package bench study coverage

# Each target installs what it uses, once.
$(VENV)/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(INSTALL) --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/.base
	mkdir -p build/demo
	$(BIN)/pymc-msp demo --report build/demo/report.html

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-nuts: $(VENV)/.with-test
	$(BIN)/python -m pytest -m "nuts and not slow"

test-slow: $(VENV)/.with-test
	$(BIN)/python -m pytest -m slow

# Needs chromium on the PATH.
test-browser: docs $(VENV)/.with-test $(VENV)/.with-browser
	$(BIN)/python -m pytest -m browser

# The tests, or those named in TESTS, on the oldest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/pip install --quiet uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	build/lowest/bin/uv pip freeze --python build/lowest --exclude-editable > build/lowest/pins.txt
	build/lowest/bin/uv pip install --quiet --python build/lowest --constraints build/lowest/pins.txt --editable ".[test]"
	build/lowest/bin/python -m pytest $(TESTS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: notebooks $(VENV)/.with-docs
	$(BIN)/python -m manual.site

# A notebook runs again only if it or the package has changed.
build/outputs/%/outputs.json: examples/notebooks/%.ipynb $(shell find pymc_msp -name '*.py') manual/notebooks.py
	PYMC_MSP_DATA=$(DATA) PYMC_MSP_GMST=$(GMST) $(BIN)/python -m manual.notebooks $*

notebooks: $(VENV)/.with-notebooks
	$(MAKE) --jobs 2 $(NOTEBOOKS:%=build/outputs/%/outputs.json)

figures: notebooks
	$(BIN)/python -m manual.notebooks --store $(NOTEBOOKS)

package: $(VENV)/.with-test
	$(BIN)/python -m pytest -m package

# The two R packages cannot share an environment.
$(PEERS)/%/bin/Rscript:
	micromamba create --quiet --yes --prefix $(abspath $(PEERS)/$*) --channel conda-forge r-$*

$(PEERS)/xclim/bin/python:
	$(PYTHON) -m venv $(PEERS)/xclim
	$@ -m pip install --quiet 'xclim>=1'

bench: $(VENV)/.base $(PEERS)/extremes/bin/Rscript $(PEERS)/spatialextremes/bin/Rscript $(PEERS)/xclim/bin/python $(VENV)/.with-grids
	$(BIN)/python -m benchmarks.against_peers --extremes $(word 2,$^) --spatial_extremes $(word 3,$^)
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.fading
	$(BIN)/python -m benchmarks.sampling
	$(BIN)/python -m benchmarks.questions
	$(BIN)/python -m benchmarks.later
	$(BIN)/python -m benchmarks.reporting
	$(BIN)/python -m benchmarks.events
	$(BIN)/python -m benchmarks.grids --xclim $(word 4,$^)

study: $(VENV)/.base
	$(BIN)/python -m examples.simulation_study

coverage: $(VENV)/.base
	$(BIN)/python -m validation.later
	$(BIN)/python -m validation.events
	$(BIN)/python -m validation.runs
	$(BIN)/python -m validation.coverage
	$(BIN)/python -m validation.parts simulated
	$(BIN)/python -m validation.parts real
	$(BIN)/python -m validation.regions
	$(BIN)/python -m validation.leave_out
	$(BIN)/python -m validation.joint_risk
	$(BIN)/python -m validation.questions
	$(BIN)/python -m validation.grids
	$(BIN)/python -m validation.river_dependence
	$(BIN)/python validation/held_out.py shapes
	$(BIN)/python validation/held_out.py scores
	$(BIN)/python -m validation.open_tail 75
	$(BIN)/python -m validation.attribution trigger 150
	$(BIN)/python -m validation.attribution series 150
	$(BIN)/python -m validation.attribution network 75
	$(BIN)/python -m validation.attribution synthesis 300
