"""What the handler of a form is given, and the three ways in which it can end: done, asked, or refused."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from hourahead.app.console.scenes import Scene
from hourahead.app.console.visits import Visit
from hourahead.app.errors import RefusalError
from hourahead.app.market.stored.definition import lock_market
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.sheets.numbers import number_readings
from hourahead.solver.formats.sheets.spelling import OPTION, Spelling

SHOWN_PROBLEMS = 50
_SPELLINGS = ("encoding", "decimal", "date_order", "repeated_hour")


@dataclass(frozen=True)
class Done:
    """`notes` are what the use case had to say. A `secret` is shown this once."""

    text: str
    notes: Sequence[str] = ()
    secret: str | None = None


@dataclass
class UnconfirmedError(Exception):
    """Undoes the transaction, and asks. The form comes back with `answer` in its field `confirmed`."""

    question: str
    effect: str
    button: str
    answer: str = "yes"


@dataclass(frozen=True)
class Refused:
    """Which form it was, what it held, and its errors by field. The rest is under the empty name."""

    form: str = ""
    sent: Mapping[str, str] = field(default_factory=dict)
    errors: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, form: str, sent: Mapping[str, str], error: InputError | RefusalError) -> "Refused":
        errors: dict[str, list[str]] = {}
        for problem in refusal(error)[1][:SHOWN_PROBLEMS]:
            name = problem.pointer.removeprefix("/").partition("/")[0]
            if name in sent:
                errors.setdefault(name, []).append(problem.detail)
            else:
                errors.setdefault("", []).append(
                    problem.detail if problem.pointer[:1] == "/" else str(problem)
                )
        return cls(form, sent, errors)


def refusal(error: InputError | RefusalError) -> tuple[int, Sequence[Problem]]:
    if isinstance(error, InputError):
        return 422, error.problems
    return error.status, error.problems or [Problem("", error.detail)]


@dataclass(frozen=True)
class Posting:
    """A form that was sent to a market's page. Only inside `change` may its scene reach the database."""

    visit: Visit
    scene: Scene
    market_id: str
    values: Mapping[str, str]
    file: bytes

    @contextmanager
    def change(self) -> Iterator[Scene]:
        """With the market locked, so that what a question counted still holds when it is acted on."""
        with self.visit.writing() as action:
            yield Scene(action, lock_market(action.session, self.market_id), self.scene.choices)

    def text(self, name: str) -> str:
        return self.values.get(name, "").strip()

    def time(self, name: str) -> datetime | None:
        return self.scene.read_time(self.text(name), f"/{name}") if self.text(name) else None

    def confirm(self, question: UnconfirmedError) -> None:
        if self.text("confirmed") != question.answer:
            raise question

    def spelling(self) -> Spelling:
        """Unlike the API, it reads a time with no offset in the market's zone, as the page says."""
        stated = {name: self.text(name) for name in _SPELLINGS if self.text(name)}
        return Spelling.parse(stated | {"timezone": self.scene.zone.key})


Handler = Callable[[Posting], Done | None]
"""None leads back to the page, which itself shows what was done."""


@contextmanager
def in_file(origins: Origins) -> Iterator[None]:
    """Name each problem by its row and column, and the command line's options as the form's settings."""

    def placed(problems: Sequence[Problem]) -> list[Problem]:
        return [
            Problem(own.pointer, OPTION.sub(lambda m: f"the setting “{m[1].replace('-', ' ')}”:", own.detail))
            for own in dict.fromkeys(map(origins.placed, problems))
        ]

    try:
        yield
    except InputError as error:
        raise InputError(placed(error.problems)) from None
    except RefusalError as error:
        raise type(error)(error.detail, placed(error.problems)) from None


def read_number(text: str, pointer: str) -> float:
    """With a decimal point or comma."""
    readings = number_readings(text)
    if "," in text and len(set(readings.values())) > 1:
        either = " or ".join(f"{value:g}" for value in readings.values())
        raise InputError([Problem(pointer, f"{text} can be read in two ways: write {either}")])
    if not readings:
        raise InputError([Problem(pointer, f"{text!r} is not a number")])
    return readings["point"] if "point" in readings else readings["comma"]
