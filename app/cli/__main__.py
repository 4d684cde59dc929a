"""`python -m app.cli` is the `hourahead` command."""

from app.cli import main

main()
