"""What every importer returns, and the file access that they share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Case

NAMED_EXAMPLES = 5
WARNING = "Warning: "
"""A note begins so if what it reports changes the answer."""


class Imported(NamedTuple):
    """A case, and one sentence for each thing that the import left out or assumed."""

    case: Case
    notes: tuple[str, ...] = ()


class Origins:
    """Where in the user's files each part of a document came from, by its JSON pointer."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}

    def add(self, pointer: str, place: str) -> None:
        self._places.setdefault(pointer, place)

    @contextmanager
    def named(self, source: str | None = None) -> Iterator[None]:
        """Turn the pointers of a refusal into those places."""
        try:
            yield
        except InputError as error:
            raise InputError(dict.fromkeys(map(self.placed, error.problems)), source) from None

    def placed(self, problem: Problem) -> Problem:
        steps = problem.pointer.split("/")
        for depth in range(len(steps), 0, -1):
            if place := self._places.get("/".join(steps[:depth])):
                return Problem(", ".join([place, "/".join(steps[depth:])]).removesuffix(", "), problem.detail)
        return problem


def labelled(note: str) -> str:
    """As a command prints it."""
    return f"warning: {note.removeprefix(WARNING)}" if note.startswith(WARNING) else f"note: {note}"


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
