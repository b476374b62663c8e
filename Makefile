PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LOWEST := .venv-lowest

.PHONY: help reports test lowest lint benchmark validate lab lock

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 12

$(READY): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[lab,dask,dev]'
	touch $@

reports: $(READY) ## Build every report in reports/; REPLICATES=1000 runs the paper's full simulation study
	$(BIN)/python -m latentpower reports $(if $(REPLICATES),--set replicates=$(REPLICATES))

test: $(READY) ## Run the tests; those in a browser need Chromium
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

$(LOWEST)/.ready: pyproject.toml scripts/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/pins.txt --editable . \
		pytest pytest-timeout
	touch $@

lowest: $(LOWEST)/.ready ## Fit a pilot and build reports with the oldest dependencies allowed; needs Python 3.11
	$(LOWEST)/bin/python -m latentpower fit data/studies/periodontal.yaml
	$(LOWEST)/bin/python -m latentpower report periodontal --set replicates=20 --output $(LOWEST)/report
	$(LOWEST)/bin/python -m pytest --quiet --disable-warnings tests/data/test_pilot_files.py tests/running/test_rendering.py

lint: $(READY) ## Run ruff on all the code and notebooks, and mypy on the source
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

benchmark: $(READY) ## Measure speed and memory against scipy and statsmodels
	$(BIN)/python scripts/benchmark.py
	$(BIN)/python scripts/against_release.py

validate: $(READY) ## Check the formulas against simulated trials, and rewrite the results in docs/validation.md
	$(BIN)/python scripts/validate.py
	$(BIN)/python scripts/validate_usual.py
	$(BIN)/python scripts/validate_rules.py
	$(BIN)/python scripts/validate_ranks.py

lab: $(READY) ## Open the course in JupyterLab
	@ls -1 notebooks/lessons/*.ipynb
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab notebooks/lessons/1-latent-outcomes.ipynb

lock: $(READY) ## Pin the dependencies of pyproject.toml again
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock
