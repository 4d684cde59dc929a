"""hourahead keys."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


class Role(StrEnum):
    operator = "operator"
    participant = "participant"
    reader = "reader"


@commands.command()
def create(
    role: Annotated[Role, typer.Option(help="What the key may do.")],
    owner: Annotated[
        str | None, typer.Option(help="The owner that a participant acts for. For other roles, a label.")
    ] = None,
) -> None:
    """Print a new key, alone on standard output. It cannot be shown again."""
    from hourahead.app.cli.startup import open_database
    from hourahead.app.keys import create_key
    from hourahead.app.market.inputs.keys import owner_warnings
    from hourahead.app.service import wall_clock
    from hourahead.app.settings import read_settings

    url = read_settings().database
    is_new = url.get_backend_name() == "sqlite" and not Path(url.database or "").exists()
    with open_database() as database, database.write() as session:
        key = create_key(session, role.value, owner, wall_clock())
        warnings = owner_warnings(session, role.value, owner)
    for warning in warnings:
        print(f"note: {warning}", file=sys.stderr)
    if is_new:
        print(f"note: the key is in a new database, {Path(url.database or '').resolve()}", file=sys.stderr)
    print(key)


@commands.command("list")
def show() -> None:
    """List the keys by their ids."""
    from hourahead.app.cli.startup import open_database
    from hourahead.app.keys import list_keys

    print(f"{'id':<14}{'role':<13}{'created':<12}{'revoked':<12}owner")
    with open_database() as database, database.read() as session:
        for key in list_keys(session):
            revoked = key.revoked_at.date() if key.revoked_at else "-"
            print(f"{key.id:<14}{key.role:<13}{key.created_at.date()!s:<12}{revoked!s:<12}{key.owner or '-'}")


@commands.command()
def revoke(key: Annotated[str, typer.Argument(help="The id that `list` shows, or the key itself.")]) -> None:
    """Refuse a key from now on."""
    from hourahead.app.cli.startup import open_database
    from hourahead.app.keys import revoke_key
    from hourahead.app.service import wall_clock

    with open_database() as database, database.write() as session:
        revoked = revoke_key(session, key, wall_clock())
    print(f"Key {revoked.id} is revoked.")
