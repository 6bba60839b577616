PYTHON ?= python3
BIN := .venv/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

# Tests run side by side on every core, so each keeps BLAS to one thread.
export OPENBLAS_NUM_THREADS ?= 1
# Libraries are installed uncompiled, and many tests start a Python, so it must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
# Maturin finds zig through the Python on the path.
MATURIN := VIRTUAL_ENV="$(CURDIR)/.venv" PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/maturin

.PHONY: demo test test-slow test-rust lint lint-core lint-bindings
.PHONY: docs bench verify wheel check-release

demo: .venv/built
	$(BIN)/dormancy demo

test: .venv/built .venv/extra-test test-rust
	$(BIN)/pytest -n auto --dist worksteal -q -m "not slow"

test-slow: .venv/built .venv/extra-test
	$(BIN)/pytest -n auto -q -m slow

test-rust:
	cargo test --locked --quiet -p dormancy-core

lint: .venv/built .venv/extra-test .venv/extra-lint lint-core lint-bindings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lint-core:
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings

# Clippy on the bindings. `cargo clippy` would check their libraries again, where this takes them
# from the release build.
lint-bindings: .venv/built
	RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings \
	cargo rustc --release --locked -p dormancy-bindings --crate-type rlib \
		$(foreach crate,core bindings,--config profile.release.package.dormancy-$(crate).opt-level=0)

docs: .venv/built .venv/extra-docs
	$(BIN)/mkdocs build --strict
	@echo "To read and search the manual, run this and open the address that it prints:"
	@echo "  $(PYTHON) -m http.server --bind 127.0.0.1 --directory $(CURDIR)/site"

# A wheel for any Linux with glibc 2.17 or later. Zig links it against that old library.
wheel: .venv/extra-wheel
	rm -rf dist
	$(MATURIN) build --release --locked --zig --compatibility manylinux2014 --out dist

check-release: wheel docs
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/check-manylinux dist/*.whl
	.ci/check-install dist/*.whl
	$(MATURIN) sdist --out dist
	rm -rf target/from-source
	CARGO_TARGET_DIR="$(CURDIR)/target/from-source" .ci/check-install dist/*.tar.gz
	CARGO_TARGET_DIR="$(CURDIR)/target/from-source" .ci/check-install "git+file://$(CURDIR)"
	.ci/check-lowest dist/*.whl

bench: .venv/built .venv/extra-bench
	$(BIN)/python -m benches $(ONLY)

verify: .venv/built .venv/extra-test
	$(BIN)/pytest -q tests/verification -o addopts=--import-mode=importlib -k "$(ONLY)"

# Prints the requirements under a key of pyproject.toml's project.
requirements = $(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]$(1), sep="\n")'
# Python compiles what it uses as it goes, which is a small part of what is installed.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile

develop = $(MATURIN) develop --release --locked $(1) > $@.log 2>&1 || { cat $@.log; false; }

.venv/ready:
	@echo "Making a Python environment in .venv"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) "maturin>=1.9,<2"
	@touch $@

# The core compiles while the libraries are installed.
.venv/built: .venv/ready pyproject.toml $(RUST)
	@echo "Installing the libraries, and compiling the core. The first time takes a few minutes."
	@$(call requirements,["dependencies"]) > $@.txt
	@$(INSTALL) -r $@.txt & $(call develop,--skip-install); status=$$?; wait $$! && exit $$status
	@$(call develop,)
	@touch $@

.venv/extra-%: .venv/ready pyproject.toml
	@echo "Installing the libraries for $*"
	@$(call requirements,["optional-dependencies"]["$*"]) > $@.txt
	@$(INSTALL) -r $@.txt
	@touch $@
