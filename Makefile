# Needs only Python 3.11+ and make. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lowest vendors lint docs notebooks handouts benchmarks clean

# With IBM's fake devices, so that every command of the README runs after this.
demo: $(VENV)/.with-ibm
	$(BIN)/qcp run --before id --after "rz(0.8*pi)" --steps 7

# The tests run in parallel processes, so each keeps to one thread.
test: $(VENV)/.with-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

# The same without the tests that are marked as slow, such as those that run the notebooks.
quick: $(VENV)/.with-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 -m "not slow"

# The tests at the lowest version of each dependency that pyproject.toml allows. pip cannot choose
# those, so uv does.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet uv
	$(VENV)-lowest/bin/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[test]'
	touch $(VENV)-lowest/.with-test
	$(MAKE) test VENV=$(VENV)-lowest

# The round trips through vendors' own code, all offline. IQM's client needs an older Qiskit, so the
# clients get an environment of their own.
vendors: $(VENV)/.with-test
	$(PYTHON) -m venv $(VENV)-clients
	$(VENV)-clients/bin/python -m pip install --quiet --requirement tests/vendors/clients.txt
	QCP_CLIENTS_PYTHON=$(abspath $(VENV)-clients)/bin/python $(BIN)/pytest tests/vendors

# Radon's measure of complexity counts boolean operators, conditional expressions and comprehensions.
lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/flake8 --select R701 --radon-max-cc 15 qcp
	$(BIN)/mypy

# The site is build/site/index.html. Any warning fails the build, and a broken link is a warning.
docs: $(VENV)/.with-docs
	rm -rf build/site
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/site

notebooks: $(VENV)/.with-notebooks
	$(BIN)/jupyter lab notebooks

# Students' copies of the notebooks, without the cells that are tagged as solutions.
handouts: $(VENV)/.with-notebooks
	$(BIN)/jupyter nbconvert --to notebook --TagRemovePreprocessor.enabled True --TagRemovePreprocessor.remove_cell_tags solution --output-dir handouts notebooks/*.ipynb

# toqito pins old versions of NumPy, CVXPY and SCS, so the benchmarks get an environment of their own.
# To run only some of them: make benchmarks TOPICS="circuits scaling"
benchmarks:
	$(MAKE) VENV=$(VENV)-benchmarks $(VENV)-benchmarks/.with-benchmarks
	$(VENV)-benchmarks/bin/python -m benchmarks $(TOPICS)

clean:
	rm -rf $(VENV) $(VENV)-benchmarks $(VENV)-lowest $(VENV)-clients handouts build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qcp needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
