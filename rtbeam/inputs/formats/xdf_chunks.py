"""The chunks of an XDF file, one at a time. pyxdf loads a whole file, which a recording of days does not allow."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.inputs.description import decode

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER = 1, 2, 3, 4, 6
DTYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_STAMPED = 8


@dataclass(frozen=True)
class Chunk:
    offset: int
    tag: int
    """0 stands for a damaged stretch of the file."""
    stream: int = 0
    content: bytes = b""
    """After the stream's id. In the last chunk of a crashed file it is cut short."""
    is_whole: bool = False


def chunks(file: IO[bytes], offset: int = len(MAGIC)) -> Iterator[Chunk]:
    """Yield the chunks from `offset` on, resuming at the next boundary after damage."""
    size = file.seek(0, io.SEEK_END)
    while offset < size:
        file.seek(offset)
        head = file.read(15)
        length, at = _length(head, 0)
        tag = int.from_bytes(head[at : at + 2], "little")
        has_stream = tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER)
        start, end = offset + at + (6 if has_stream else 2), offset + at + length
        is_sound = at and 0 < tag < 256 and start <= min(end, size)
        if not is_sound or (end > size and _after_boundary(file, offset) < size):
            yield Chunk(offset, 0)
            offset = _after_boundary(file, offset + 1)
            continue
        file.seek(start)
        content = file.read(min(end, size) - start)
        yield Chunk(offset, tag, int.from_bytes(head[at + 2 : at + 6], "little") * has_stream, content, end <= size)
        offset = end


def _after_boundary(file: IO[bytes], offset: int) -> int:
    """Return where the next boundary chunk ends, or else the file."""
    while True:
        file.seek(offset)
        block = file.read(2**20)
        if (at := block.find(_BOUNDARY)) >= 0:
            return offset + at + len(_BOUNDARY)
        if len(block) < 2**20:
            return offset + len(block)
        offset += len(block) - len(_BOUNDARY)


def _length(content: bytes, at: int) -> tuple[int, int]:
    """Return a variable-width number and where it ends, or two zeros if there is none."""
    if at >= len(content) or content[at] not in (1, 4, 8) or at + 1 + content[at] > len(content):
        return 0, 0
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def numbers(content: bytes, dtype: str, n_channels: int) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Return a chunk's whole samples and their stamps, with NaN for a stamp that was left out."""
    count, at = _length(content, 0)
    row = np.dtype([("flag", "u1"), ("stamp", "<f8"), ("values", dtype, (n_channels,))])
    if len(content) - at == count * row.itemsize:
        rows = np.frombuffer(content, row, count, at)
        if (rows["flag"] == _STAMPED).all():
            return rows["values"], rows["stamp"].astype(np.float64)
    width = row["values"].itemsize
    values, stamps = list[bytes](), []
    while len(values) < count and at < len(content) and content[at] in (0, _STAMPED):
        start = at + 1 + content[at]
        if start + width > len(content):
            break
        stamps.append(struct.unpack_from("<d", content, at + 1)[0] if content[at] else np.nan)
        at = start + width
        values.append(content[start:at])
    return np.frombuffer(b"".join(values), dtype).reshape(-1, n_channels), np.array(stamps, dtype=np.float64)


def texts(content: bytes, n_channels: int) -> Iterator[tuple[float, list[str]]]:
    """Yield the stamp (or NaN) and the texts of each whole sample in a string stream's chunk."""
    count, at = _length(content, 0)
    for _ in range(count):
        if at >= len(content) or content[at] not in (0, _STAMPED) or at + 1 + content[at] > len(content):
            return
        stamp = struct.unpack_from("<d", content, at + 1)[0] if content[at] else np.nan
        at += 1 + content[at]
        row = []
        for _ in range(n_channels):
            length, start = _length(content, at)
            at = start + length
            if not start or at > len(content):
                return
            row.append(decode(content[start:at]))
        yield stamp, row
