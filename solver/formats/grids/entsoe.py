"""ENTSO-E's two formats: CGMES, and the older UCTE-DEF."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from hourahead.solver.formats import packed
from hourahead.solver.formats.grids.conversion import TABLES, name_parts, to_case
from hourahead.solver.formats.grids.library import Part, parse, text_of
from hourahead.solver.formats.imported import Imported, entries, refusal

_UCTE_KINDS = {"generators": "gen", "loads": "load"}


def read_ucte(path: str | os.PathLike[str]) -> Imported:
    source = Path(path)
    # Its fields are told by their columns, so each letter must stay one byte.
    parsed = parse(text_of(source).encode("ascii", "replace").decode(), "ucte", source)
    nodes = {bus["id"]: bus["name"] for bus in parsed.tables["buses"]}

    def name(table: str, part: Part) -> str:
        if table == "buses":
            return str(part["name"]).strip()
        if "bus" in part:
            return f"{_UCTE_KINDS.get(table, table)}-{nodes[part['bus']].strip()}"
        return f"{nodes[part['from']]} {nodes[part['to']]} {part['extras'].get('ucte_order_code', 1)}"

    name_parts(parsed.tables, name)
    _name_zones(parsed.tables)
    return to_case(parsed, source)


def read_cgmes(path: str | os.PathLike[str]) -> Imported:
    """A folder or a zip archive of profiles, each of which may be zipped by itself."""
    source = Path(path)
    with TemporaryDirectory() as folder:
        for n, (name, xml) in enumerate(_profiles(source)):
            (Path(folder) / f"{n}-{name[-100:].encode('ascii', 'replace').decode()}").write_bytes(xml)
        if not entries(Path(folder)):
            raise refusal(source, "", "holds no CGMES profiles: give a folder or a zip archive of .xml files")
        parsed = parse(Path(folder), "cgmes", source)
    details = (parsed.tables.get("detailed_connectivity") or {}).get("component_metadata", ())
    stated = {own["component"]["local_id"]: own.get("name") for own in details}
    parts = [(table == "buses", part) for table in TABLES for part in parsed.tables[table]]
    for _, part in parts:
        part["name"] = " ".join((part.get("name") or stated.get(part["uid"]) or "").split())
    uses = Counter((is_bus, part["name"]) for is_bus, part in parts)

    def label(table: str, part: Part) -> str:
        return str(part["name"] if part["name"] and uses[table == "buses", part["name"]] == 1 else part["uid"])

    name_parts(parsed.tables, label)
    _name_zones(parsed.tables)
    return to_case(parsed, source)


def _profiles(source: Path) -> Iterator[tuple[str, bytes]]:
    """The limit on what is unpacked holds for all of them together."""
    left = packed.MOST_UNPACKED_MB * 10**6

    def within(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal left
        if content.startswith(packed.ZIP) and depth < 2:
            for member, inner in packed.unzipped(content, source).items():
                if _is_profile(own := member.replace("\\", "/").rpartition("/")[2]):
                    yield from within(own, inner, depth + 1)
        elif (left := left - len(content)) < 0:
            raise packed.too_large(source, packed.MOST_UNPACKED_MB)
        else:
            yield f"{name.removesuffix('.xml')}.xml", content

    files = [own for own in entries(source) if _is_profile(own.name)] if source.is_dir() else [source]
    for file in files:
        yield from within(file.name, packed.read_unpacked(file), 0)


def _is_profile(name: str) -> bool:
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")


def _name_zones(tables: Part) -> None:
    """The library numbers the countries and control areas."""
    names = {area["number"]: area.get("name") for area in tables["areas"]}
    for bus in tables["buses"]:
        bus["area"] = names.get(bus["area"]) or bus["area"]
