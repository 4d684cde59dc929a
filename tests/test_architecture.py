"""The page that leads a new developer through the code keeps up with that code."""

import ast
import re

from tests.support import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
COSTS = {"quadratic", "no_load", "discharge_cost", "ramp_wear", "startup_cost"}
# Its `quadratic` is not an offer's.
NAMESAKES = {"solver/formats/matpower/network.py"}


def files_in(text):
    return set(re.findall(r"`([\w/]+\.(?:py|html|md))`", text))


def names_a_cost(source):
    """As an attribute, or as text in a list of fields."""
    if not any(cost in source for cost in COSTS):
        return False
    return any(
        (isinstance(node, ast.Attribute) and node.attr in COSTS)
        or (isinstance(node, ast.Constant) and node.value in COSTS)
        for node in ast.walk(ast.parse(source))
    )


def test_every_path_from_the_top_exists():
    paths = {name for name in files_in(PAGE) if "/" in name and (ROOT / name.split("/")[0]).is_dir()}
    assert paths
    assert {name for name in paths if not (ROOT / name).exists()} == set()


def test_the_steps_for_an_offer_field_name_every_file_that_uses_an_offered_cost():
    named = files_in(PAGE.split("## Adding an offer field")[1])
    named |= {f"solver/{folder}/{name}" for name in named for folder in ("model", "verification")}
    users = {
        path.relative_to(ROOT).as_posix()
        for folder in ("app", "solver")
        for path in (ROOT / folder).rglob("*.py")
        if names_a_cost(path.read_text(encoding="utf-8"))
    }
    assert users
    assert users - named - NAMESAKES == set()
