"""hourahead solve."""

import typer

commands = typer.Typer()
