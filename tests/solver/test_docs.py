"""The examples in the pages on the model and the format run, and the format's page misses no field."""

import doctest
import json
import re

import pytest

from hourahead.solver.schema import Case, Result
from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["model.md", "format.md"])
def test_the_examples_run(name):
    text = page(name)
    shown = re.search(r"```json\n(.*?)```", text, re.DOTALL)
    given = {"case": json.loads(shown[1])} if shown else {}
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, given, name, name, 0)
    )
    assert attempted
    assert not failed


@pytest.mark.parametrize("document", [Case, Result])
def test_every_field_is_described(document):
    schema = document.model_json_schema()
    fields = {name for part in (schema, *schema["$defs"].values()) for name in part.get("properties", ())}
    assert fields - set(re.findall(r"`(\w+)`", page("format.md"))) == set()
