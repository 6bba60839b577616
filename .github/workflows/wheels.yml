# Builds a wheel for each platform, and runs the Python tests on it once installed.
name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    name: ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x86-64, runner: ubuntu-24.04 }
          - { platform: linux-arm, runner: ubuntu-24.04-arm }
          - { platform: macos-x86-64, runner: macos-15-intel }
          - { platform: macos-arm, runner: macos-15 }
          - { platform: windows-x86-64, runner: windows-2025 }
          - { platform: windows-arm, runner: windows-11-arm }
    defaults:
      run:
        shell: bash
    env:
      OPENBLAS_NUM_THREADS: "1"
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: dtolnay/rust-toolchain@stable

      - name: Build for manylinux2014
        if: runner.os == 'Linux'
        run: |
          make wheel
          PATH="$PWD/.venv/bin:$PATH" .ci/check-manylinux dist/*.whl
      - name: Build
        if: runner.os != 'Linux'
        run: |
          python -m pip install "maturin>=1.9,<2"
          maturin build --release --locked --out dist

      - name: Install the wheel, and run the demo
        run: |
          python -m pip install --prefer-binary dist/*.whl
          dormancy demo
      - name: Test the installed wheel
        run: |
          python -m pip install --prefer-binary "$(echo dist/*.whl)[test]"
          python -m pytest -n auto -q tests

      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.platform }}
          path: dist/*.whl
          if-no-files-found: error
