"""Case and result documents as JSON files."""

import json
import os
import secrets
from collections import Counter
from pathlib import Path
from typing import Any

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Case, Result
from hourahead.solver.schema.base import Document


def parse_case(data: Any, source: str) -> Case:
    _refuse_other_kind(data, "expected_cost", "is a result, where a case is needed", source)
    return Case.parse(data, source)


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result, or raise an InputError that names the place and the cause."""
    if Path(path).suffix.lower() == ".xlsx":
        raise InputError(
            [Problem("", "is a workbook: solve the case again with --out result.json")], str(path)
        )
    data = _read_json(Path(path))
    _refuse_other_kind(data, "system", "is a case, where a result is needed", path)
    return Result.parse(data, str(path))


def _refuse_other_kind(data: Any, field: str, cause: str, path: str | os.PathLike[str]) -> None:
    if isinstance(data, dict) and field in data:
        raise InputError([Problem("", cause)], str(path))


def write_document(document: Document, path: str | os.PathLike[str]) -> None:
    """Write a case or result. The file is replaced whole or not at all."""
    text = json.dumps(document.to_data(), ensure_ascii=False, separators=(",", ":")) + "\n"
    write_whole(Path(path), text.encode())


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that a failure leaves the old one as it was."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a pipe or a device cannot be replaced
            return
        target = path.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError([Problem("", f"cannot be written: {error.strerror}")], str(path)) from None


def decode_json(content: bytes, source: str | None = None) -> Any:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark. A repeated key is refused."""
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}" if error.doc.strip() else "is empty"
        problem = Problem(f"line {error.lineno}, column {error.colno}", cause)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = Problem(f"line {line}", f"is not {error.encoding.upper()} text: save it as UTF-8")
    except RecursionError:
        problem = Problem("", "is nested too deeply")
    except ValueError as error:
        problem = Problem("", str(error))
    raise InputError([problem], source)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        key, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        owner = data.get("id", data.get("resource"))
        raise ValueError(f"duplicate key {key!r} in " + (f"{owner!r}" if owner else "one object"))
    return data


def _read_json(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError([Problem("", f"cannot be read: {error.strerror}")], str(path)) from None
    return decode_json(content, str(path))
