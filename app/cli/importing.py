"""hourahead import FORMAT SOURCE, for each format of the registry."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from hourahead.app.cli.data import (
    CaseOut,
    DateOrder,
    DecimalMark,
    Encoding,
    HourConvention,
    RepeatedHour,
    Timezone,
    check_case_out,
    rts_gmlc,
    spelling_from,
    write_case,
)

if TYPE_CHECKING:
    from hourahead.solver.formats.registry import Format


class _Formats(TyperGroup):
    """The registry is slow to import, so its commands are made only when one is asked for."""

    def list_commands(self, ctx: Any) -> list[str]:
        from hourahead.solver.formats.registry import FORMATS

        return list(dict.fromkeys([*(one.name for one in FORMATS), *self.commands]))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from hourahead.solver.formats.registry import FORMATS

        for one in FORMATS:
            if one.name not in self.commands:
                self.commands[one.name] = _command(one)
        return self.commands.get(cmd_name)


commands = typer.Typer()
importers = typer.Typer(
    cls=_Formats, no_args_is_help=True, help="Turn a grid file or other data into a case."
)
importers.command()(rts_gmlc)
commands.add_typer(importers, name="import")


def _command(kind: "Format") -> Any:
    app = typer.Typer(add_completion=False)

    @app.command(kind.name, help=kind.summary)
    def run(
        source: Annotated[Path, typer.Argument(metavar="SOURCE")],
        out: CaseOut,
        encoding: Encoding = None,
        decimal: DecimalMark = None,
        date_order: DateOrder = None,
        timezone: Timezone = None,
        repeated_hour: RepeatedHour = None,
        hour_convention: HourConvention = None,
    ) -> None:
        spelling = spelling_from(encoding, decimal, date_order, timezone, repeated_hour, hour_convention)
        check_case_out(out, source)
        write_case(*kind.read(source, spelling), out)

    return typer.main.get_command(app)
