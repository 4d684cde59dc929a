"""RTS-GMLC, read from its own folder."""

from hourahead.solver.formats.rts_gmlc.dataset import RtsGmlc
from hourahead.solver.formats.rts_gmlc.reader import read_rts_gmlc
from hourahead.solver.formats.rts_gmlc.source import TIMEZONE

__all__ = ["TIMEZONE", "RtsGmlc", "read_rts_gmlc"]
