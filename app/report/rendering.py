"""The templates' environment, and the files that pages need."""

import json
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hourahead.app.report import panels


def environment(*packages: str) -> Environment:
    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "hourahead.app.report")])
    made = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    made.filters |= {"shown": panels.shown, "embedded": _embedded, "numeric_columns": panels.numeric_columns}
    made.tests |= {"link": lambda cell: isinstance(cell, panels.Link)}
    return made


def _embedded(data: object) -> Markup:
    """JSON that cannot end the script element that holds it."""
    return Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def asset(name: str) -> bytes:
    """Plotly's script comes from its wheel, without the slow import of its Python."""
    if name != "plotly.js":
        return files("hourahead.app.report").joinpath("static", name).read_bytes()
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
