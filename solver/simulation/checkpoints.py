"""Each finished period of a run, kept in a file so that an interrupted run can go on."""

import gzip
import json
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from hashlib import sha256
from itertools import count
from pathlib import Path

import numpy as np

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.documents import write_whole
from hourahead.solver.schema.base import Document
from hourahead.solver.simulation.replays import Replay, Step


class Checkpoints:
    """A run's folder is named by all its inputs, so a run never goes on from the periods of another."""

    def __init__(self, root: Path, replay: Replay) -> None:
        inputs = json.dumps([replay.world, replay.settings], default=_as_data, sort_keys=True)
        self.folder = root / f"{replay.policy}-{sha256(inputs.encode()).hexdigest()[:16]}"

    def save(self, index: int, step: Step) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot be written: {error.strerror}"
            raise InputError([Problem("", cause)], str(self.folder.parent)) from None
        content = step.model_dump_json(exclude_unset=True).encode()
        write_whole(self._path(index), gzip.compress(content, compresslevel=1))

    def steps(self) -> Iterator[Step]:
        """Up to the first that is missing or damaged, as after a power cut. That one is solved again."""
        for index in count():
            try:
                step = Step.parse(json.loads(gzip.decompress(self._path(index).read_bytes())))
            except (OSError, EOFError, ValueError, zlib.error, InputError):
                return
            yield step

    def forget_from(self, index: int) -> None:
        """What followed a damaged period need not follow from its replacement."""
        for path in self.folder.glob("*.json.gz"):
            if path.name >= self._path(index).name:
                path.unlink()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):  # other runs may be left in it
            self.folder.parent.rmdir()

    def _path(self, index: int) -> Path:
        return self.folder / f"{index:07}.json.gz"


def _as_data(value: object) -> object:
    if isinstance(value, Document):
        return value.model_dump(mode="json")
    if isinstance(value, np.ndarray):
        return sha256(value.tobytes()).hexdigest()
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return dict(value) if isinstance(value, Mapping) else str(value)
