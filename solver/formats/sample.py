"""A look into a file or folder, by which its format is told."""

import io
import os
import re
import zipfile
from functools import cached_property
from pathlib import Path
from typing import Any

from hourahead.solver.errors import InputError
from hourahead.solver.formats.documents import decode_json
from hourahead.solver.formats.imported import entries
from hourahead.solver.formats.packed import ZIP, read_unpacked
from hourahead.solver.formats.sheets.text import marked_encoding

_HEAD_BYTES = 1 << 16


class Sample:
    """The file is read once, since it may be a pipe. A gzipped file is seen unpacked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_folder = os.path.isdir(path)  # noqa: PTH112  Path.is_dir raises on a name too long
        self.content = b"" if self.is_folder else read_unpacked(path)

    @cached_property
    def head(self) -> str:
        encoding = marked_encoding(self.content) or "latin-1"
        return (
            self.content[:_HEAD_BYTES].decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        )

    @cached_property
    def json(self) -> dict[str, Any]:
        """Empty unless the file is one JSON object."""
        try:
            data = decode_json(self.content) if self.head.lstrip().startswith("{") else None
        except InputError:
            return {}
        return data if isinstance(data, dict) else {}

    @cached_property
    def members(self) -> list[str]:
        """The names in a folder or a zip archive."""
        if self.is_folder:
            return [entry.name for entry in entries(self.path)]
        if not self.content.startswith(ZIP):
            return []
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                return archive.namelist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            return []

    def has_keys(self, *keys: str) -> bool:
        """Whether it is a JSON object with all of these at its top."""
        return all(key in self.json for key in keys)

    def has_text(self, pattern: str) -> bool:
        """Whether its first lines match. JSON and archives do not, whatever they hold."""
        is_other = self.head.lstrip().startswith("{") or self.content.startswith(ZIP)
        return not is_other and bool(re.search(pattern, self.head, re.MULTILINE))

    def has_member(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, name, re.IGNORECASE) for name in self.members)
