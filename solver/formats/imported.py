"""What every importer returns, and the file access that they share."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from solver.errors import InputError, Problem
from solver.schema import Case

NAMED_EXAMPLES = 5


class Imported(NamedTuple):
    """A case, and one sentence for each thing that the import left out or assumed."""

    case: Case
    notes: tuple[str, ...] = ()


def refusal(source: object, place: str, cause: str) -> InputError:
    return InputError([Problem(place, cause)], None if source is None else str(source))


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise refusal(path, "", f"cannot be read: {error.strerror}") from None


def entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise refusal(folder, "", f"cannot be read: {error.strerror}") from None


def some(names: Sequence[object]) -> str:
    """The first few of a list that may be thousands long."""
    shown = ", ".join(map(str, names[:NAMED_EXAMPLES]))
    return shown + (f" and {len(names) - NAMED_EXAMPLES} more" if len(names) > NAMED_EXAMPLES else "")
