"""The objects of a benchmark's JSON file. A refusal gives a JSON pointer into that file."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator

from hourahead.solver.errors import InputError
from hourahead.solver.schema.base import MOST_FAULTS, Place, problems_in

MOST_PERIODS = 10_000
"""More than a year of hours. A value that is given once is repeated for each."""

Value = TypeVar("Value")


def _by_period(value: object, info: ValidationInfo) -> object:
    assert info.context is not None
    count = info.context["periods"]
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise ValueError(f"has {len(value)} values, but the horizon has {count} periods")
    return value


Series = Annotated[tuple[Value, ...], BeforeValidator(_by_period)]
"""One value for each period, or a single one for all."""


class Record(BaseModel):
    """Null is the same as absent. Unknown keys are kept, so that the import can name them."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: object) -> object:
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data

    @classmethod
    def parse(cls, data: Any, source: str | None, periods: int = 1) -> Self:
        try:
            return cls.model_validate(data, context={"periods": periods})
        except ValidationError as error:
            errors = [own | {"loc": tuple(_steps(own["loc"], data))} for own in error.errors()]
            problems = list(dict.fromkeys(problems_in(errors, data)))
            raise InputError(problems[:MOST_FAULTS], source) from None

    def strangers(self, describe: Callable[[str, list[str]], str]) -> Iterator[str]:
        """Each key that it does not know, here and below, as told with the keys that it knows there."""
        fields = type(self).model_fields
        for key in self.model_extra or ():
            yield describe(key, [field.alias or name for name, field in fields.items()])
        for name in fields:
            value = getattr(self, name)
            for part in (
                value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
            ):
                if isinstance(part, Record):
                    yield from part.strangers(describe)


def _steps(place: Place, data: Any) -> Iterator[str | int]:
    """Without the index that a single value got by being repeated, and the name of a union's member."""
    for step in place:
        if isinstance(step, int) and not isinstance(data, list):
            continue
        if str(step).startswith("[") and not (isinstance(data, dict) and step in data):
            continue
        yield step
        data = data[step] if isinstance(step, int) else data.get(step) if isinstance(data, dict) else None
