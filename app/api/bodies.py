"""A request's JSON as a document. A body that is wrong all over is refused as cheaply as it was read."""

import json
import re
from itertools import chain
from typing import Any

from pydantic import ValidationError

from hourahead.app.db.columns import DocumentT
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.documents import decode_json
from hourahead.solver.schema.base import problems_in

DEEPEST = 32
MOST_LISTED = 1000
_TABLE_HEADER = re.compile(rb"(\xef\xbb\xbf)?[A-Za-z][\w ]{0,100}[,;\t]")


def read_json(content: bytes) -> Any:
    if _TABLE_HEADER.match(content):
        cause = (
            "not valid JSON; offers, a forecast or meters as a table need the header Content-Type: text/csv"
        )
        raise InputError([Problem("line 1", cause)])
    data = decode_json(content)
    level = [data]
    for _ in range(DEEPEST):
        nodes = (node for node in level if isinstance(node, dict | list))
        level = list(chain.from_iterable(node.values() if isinstance(node, dict) else node for node in nodes))
    if level:
        raise InputError([Problem("", f"is nested too deeply: the limit is {DEEPEST} levels")])
    return data


def as_document(kind: type[DocumentT], data: object) -> DocumentT:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        if error.error_count() <= MOST_LISTED:
            raise InputError(problems_in(error.errors(), data)) from None
        # As Python objects, a million errors would take gigabytes.
        text = error.json(include_url=False, include_context=False, include_input=False)
        first = {"input": None} | json.JSONDecoder().raw_decode(text, 1)[0]
        rest = Problem("", f"{error.error_count() - 1} more problems are not listed")
        raise InputError([*problems_in([first], data), rest]) from None
