"""Changing one value of a case or result, and reading what the verifier says."""

from functools import reduce
from operator import getitem

from hourahead.solver.verification import verify


def edited(document, pointer, change):
    """`change` is a new value, or a function of the old one."""
    data = document.model_dump(mode="json")
    *path, last = (int(step) if step.lstrip("-").isdigit() else step for step in pointer.split("/"))
    parent = reduce(getitem, path, data)
    parent[last] = change(parent[last]) if callable(change) else change
    return data


def findings(case, result):
    return "\n".join(str(finding) for finding in verify(case, result).findings)


def plus(amount):
    return lambda value: value + amount
