"""The commands that import data and make scenarios."""

import typer

commands = typer.Typer()
