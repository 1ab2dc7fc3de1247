PYTHON ?= python3
BIN := .venv/bin
SUPPORT := PYTHONPATH=tests $(BIN)/python -m support
LOWEST := .venv-lowest

.PHONY: demo serve test test-lowest check check-js check-wheel bench accuracy coverage fuzz cross-check

demo: .venv/.core
	$(BIN)/sojourn solve src/sojourn/examples/pools-two-classes.yaml

serve: .venv/.core
	@$(BIN)/sojourn serve $(MODEL)

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# With each dependency at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/.dev
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest $(ONLY)

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-js:
	npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	node_modules/.bin/eslint src

# The wheel alone, away from the checkout, with no folder to keep compiled code in.
check-wheel: .venv/.core
	folder=$$(mktemp -d) && trap 'rm -rf $$folder' EXIT && \
	$(BIN)/pip install --quiet --no-deps --target $$folder . && cd $$folder && \
	for cache in $$(find sojourn -name __pycache__); do rm -r $$cache && touch $$cache; done && \
	$(CURDIR)/$(BIN)/python -m sojourn example pools-two-classes | \
	HOME=/dev/null XDG_CACHE_HOME=/dev/null $(CURDIR)/$(BIN)/python -m sojourn solve - | grep Exact

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

accuracy: .venv/.bench
	$(BIN)/python -m benchmarks.accuracy $(ONLY)

coverage: .venv/.core
	$(BIN)/python -m benchmarks.coverage

fuzz: .venv/.dev
	$(SUPPORT).fuzzing 3000

cross-check: .venv/.dev
	$(SUPPORT).cross_checking 1000
	$(SUPPORT).plan_checking 1000
	$(SUPPORT).integral_checking 2000 5000

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@

$(LOWEST)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE '/^dependencies/,/^\[project.scripts/ s/.*"([^"]+)>=([^"]+)".*/\1==\2/p' $< > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt -e ".[dev]"
	touch $@
