PYTHON ?= python3
BIN := .venv/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

# Tests run side by side on every core, so each keeps BLAS to one thread.
export OPENBLAS_NUM_THREADS ?= 1
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python

.PHONY: demo test lint wheel check-wheel check-release bench verify

demo: .venv/built
	$(BIN)/dormancy demo

test: .venv/built .venv/extra-test
	cargo test --locked
	$(BIN)/pytest -n auto -q

lint: .venv/built .venv/extra-test .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings

wheel: .venv/ready
	rm -rf dist
	$(BIN)/maturin build --release --locked --out dist

check-wheel: wheel
	.ci/check-install dist/*.whl

check-release: check-wheel
	$(BIN)/maturin sdist --out dist
	.ci/check-install dist/*.tar.gz
	.ci/check-install git+file://$(CURDIR)
	.ci/check-lowest dist/*.whl

bench: .venv/built .venv/extra-bench
	$(BIN)/python -m benches $(ONLY)

verify: .venv/built .venv/extra-test
	$(BIN)/pytest -q tests/verification -o addopts=--import-mode=importlib

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip "maturin>=1.9,<2"
	touch $@

.venv/built: .venv/ready pyproject.toml $(RUST)
	VIRTUAL_ENV=$(CURDIR)/.venv $(BIN)/maturin develop --release --locked --quiet
	touch $@

.venv/extra-%: .venv/ready pyproject.toml
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet -r $@.txt
	touch $@
