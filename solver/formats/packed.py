"""Packed files. A few kilobytes can unpack to gigabytes, so the size is checked before anything is parsed."""

import gzip
import io
import struct
import zipfile
import zlib
from pathlib import Path

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import read_bytes, refusal

MOST_UNPACKED_MB = 500
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_CHUNK = 1 << 22
_MAT_HEADER, _MAT_PACKED = 128, 15


def read_unpacked(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    content = read_bytes(path)
    if not content.startswith(GZIP):
        return content
    most = MOST_UNPACKED_MB * 10**6
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while stream.read(_CHUNK):
                if stream.tell() > most:
                    raise too_large(path, MOST_UNPACKED_MB)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise refusal(path, "", "is a damaged gzip file, or was cut short") from None


def unzipped(content: bytes, source: object, most_mb: int | None = None) -> dict[str, bytes]:
    """The files of a zip archive, by name."""
    most_mb = MOST_UNPACKED_MB if most_mb is None else most_mb
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if sum(member.file_size for member in members) > most_mb * 10**6:
                raise too_large(source, most_mb)
            return {member.filename: _member(archive, member) for member in members}
    except InputError:
        raise
    except Exception:  # each way of packing has errors of its own
        raise refusal(source, "", "is damaged, has a password, or is not a zip archive") from None


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """An archive may understate a size. Only a bounded read of deflated data stops at what it states."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def check_mat_size(content: bytes) -> None:
    """A MAT-file packs each variable by itself. Damage is left for its reader to report."""
    order, at, size = ">" if content[126:128] == b"MI" else "<", _MAT_HEADER, 0
    while at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        rest, at = content[at + 8 : at + 8 + length], at + 8 + length
        stream = zlib.decompressobj()
        while kind == _MAT_PACKED and rest and not stream.eof:
            try:
                size += len(stream.decompress(rest, _CHUNK))
            except zlib.error:
                return
            if size > MOST_UNPACKED_MB * 10**6:
                raise too_large(None, MOST_UNPACKED_MB)
            rest = stream.unconsumed_tail


def too_large(source: object, most_mb: int) -> InputError:
    return refusal(source, "", f"unpacks to more than {most_mb} MB, the most that is read of such a file")
