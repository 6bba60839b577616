"""The Rust core. The stubs beside this file describe it."""

from dormancy._core._native import *  # noqa: F403
