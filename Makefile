PYTHON ?= python3
# The tests run a process on each core, so threads within each would only get in the way.
IN_PARALLEL = --numprocesses auto --maxprocesses 4 --dist worksteal
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
.PHONY: demo test test-spark test-oldest docs pictures benchmarks coverage clean

# Each extra in pyproject.toml gets an environment of its own.
.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable ".[$*]"
	touch $@

demo:  # runs an installed copy, as a user's script would
	$(PYTHON) -m venv .venv-demo
	rm -rf build/lib
	.venv-demo/bin/pip install --quiet .
	.venv-demo/bin/python examples/papers.py

test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	$(ONE_THREAD) .venv-test/bin/pytest --quiet $(IN_PARALLEL)

test-spark: .venv-test-spark/ready  # needs Java 17 or later
	.venv-test-spark/bin/pytest --quiet -m spark tests/data/test_engines.py

test-oldest:  # pins every lower bound in pyproject.toml; needs Python 3.11
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet --editable . pytest pytest-xdist "polars<2" "duckdb<2" "pyarrow<21" \
		$$(sed -n '/^dependencies/,/^word/s/.*"\([a-z-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml)
	$(ONE_THREAD) .venv-oldest/bin/pytest --quiet $(IN_PARALLEL) -W default -W error::RuntimeWarning

docs: .venv-docs/ready
	.venv-docs/bin/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

pictures: .venv-test/ready
	.venv-test/bin/python docs/pictures/draw.py

benchmarks: .venv-benchmarks/ready
	.venv-benchmarks/bin/python -m benchmarks

coverage: .venv-test/ready
	.venv-test/bin/python -m benchmarks.coverage
	.venv-test/bin/python -m benchmarks.adjusted_coverage
	.venv-test/bin/python -m benchmarks.sweep

clean:
	rm -rf .venv-* build *.egg-info
