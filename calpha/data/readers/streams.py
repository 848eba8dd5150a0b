"""gzip, bzip2, xz and zstd. A file may hold several streams, and all of it must unpack."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from calpha import limits
from calpha.errors import CalphaError, one_line

PIECE = 2**24  # bytes unpacked between two checks of the limit
PACKED_PIECE = 2**16  # bytes handed over at once, since what follows a stream's end is copied
_PADDING = re.compile(b"\0*")


def pieces_of(stream: Any) -> Iterator[bytes]:
    with stream:
        while piece := stream.read(PIECE):
            yield piece


def joined(pieces: Iterable[bytes]) -> bytes:
    content = io.BytesIO()
    for piece in pieces:
        content.write(piece)
        limits.within_limit("the unpacked size so far, in bytes,", content.tell(), limits.UNPACKED, "unpack it")
    return content.getvalue()


def _stream_by_stream(new_decompressor: Callable[[], Any], content: bytes) -> Iterator[bytes]:
    """`lzma.open` and `bz2.open` would take a later stream that they cannot read for the end of the file."""
    position = 0
    while position < len(content):
        decompressor = new_decompressor()
        while not decompressor.eof:
            packed = b""
            if decompressor.needs_input:
                packed = content[position : position + PACKED_PIECE]
                if not packed:
                    raise EOFError("it ends in the middle of a stream")
            position += len(packed)
            yield decompressor.decompress(packed, PIECE)
        padding = _PADDING.match(content, position - len(decompressor.unused_data))
        assert padding is not None
        position = padding.end()


class Compression(NamedTuple):
    name: str
    first_bytes: bytes  # a pattern
    pieces: Callable[[bytes], Iterator[bytes]]

    def unpack(self, content: bytes) -> bytes:
        try:
            return joined(self.pieces(content))
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise CalphaError(
                f"cannot read the {self.name} file, which seems damaged or cut short: {one_line(error)}"
            ) from None


COMPRESSIONS = (
    Compression("gzip", rb"\x1f\x8b", lambda content: pieces_of(gzip.open(io.BytesIO(content)))),  # noqa: SIM115
    Compression("xz", rb"\xfd7zXZ\x00", partial(_stream_by_stream, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ))),
    # After its level comes the mark of a block, or of an empty stream's end.
    Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", partial(_stream_by_stream, bz2.BZ2Decompressor)),
    # A frame of data, or one that is to be skipped, as pzstd writes before each of the others.
    Compression(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda content: pieces_of(pa.input_stream(io.BytesIO(content), compression="zstd")),
    ),
)


def compression_of(content: bytes) -> Compression | None:
    return next((kind for kind in COMPRESSIONS if re.match(kind.first_bytes, content)), None)
