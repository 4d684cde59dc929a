"""hourahead verify."""

import typer

commands = typer.Typer()
