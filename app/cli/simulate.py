"""hourahead simulate."""

import typer

commands = typer.Typer()
