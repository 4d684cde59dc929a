"""The cases with known answers."""

import json

from hourahead.solver.formats import read_case
from tests.support import REFERENCE

NAMES = sorted(path.name.removesuffix(".case.json") for path in REFERENCE.glob("*.case.json"))


def reference(name):
    expected = json.loads((REFERENCE / f"{name}.expected.json").read_text())
    return read_case(REFERENCE / f"{name}.case.json"), expected
