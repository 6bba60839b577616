"""Runs the command line as ``python -m dormancy``."""

from dormancy.cli import main

if __name__ == "__main__":
    main()
