"""`python -m hourahead.app.cli` is the `hourahead` command."""

from hourahead.app.cli import program

program()
