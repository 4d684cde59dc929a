"""Forced outages, drawn at each unit's and branch's own rates."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import count
from zlib import crc32

import numpy as np

from hourahead.solver.formats.rts_gmlc.equipment import Reliability
from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.schema import Outage

_GRID = timedelta(minutes=5)


def drawn_failures(
    equipment: Iterable[Reliability], start: datetime, end: datetime, seed: int
) -> list[Outage]:
    """Each piece has a stream of its own, so its failures depend on neither the others nor the `end`."""
    return [outage for piece in equipment for outage in _failures(piece, start, end, seed)]


def _failures(piece: Reliability, start: datetime, end: datetime, seed: int) -> Iterator[Outage]:
    """Times in and out of service are exponential. At the `start` it is out with its long-run chance."""
    random, lost = np.random.default_rng([seed, crc32(piece.loss.id.encode())]), piece.loss
    is_out = random.random() < piece.repair_h / (piece.repair_h + piece.service_h)
    for n in count(1):
        hours = min(random.exponential(piece.repair_h if is_out else piece.service_h), (end - start) / HOUR)
        until = start + max(round(hours * HOUR / _GRID), 1) * _GRID
        if is_out:
            yield Outage(**dict(lost) | {"id": f"{lost.id[:100]}-{n}"}, start=start, end=until)
        if until >= end:
            return
        start, is_out = until, not is_out
