"""Files that are compressed or archived, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from calpha import limits
from calpha.errors import CalphaError, listing

ZIP = b"PK\x03\x04"
PIECE = 2**24  # bytes unpacked between two checks of the limit
STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda source: pa.input_stream(source, compression="zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def unpacked(content: bytes, name: str) -> tuple[bytes, str]:
    """The content and name of the one file inside. Any other file, a workbook too, comes back as it is."""
    for magic, open_stream in STREAMS.items():
        if content.startswith(magic):
            content = _read_all(open_stream(io.BytesIO(content)))
            name = PurePosixPath(name).stem
            break
    if _is_tar(content):
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            name = _only([member.name for member in tar if member.isfile()])
            return _read_all(tar.extractfile(name)), name
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            if "mimetype" in names or "xl/workbook.bin" in names:
                raise CalphaError("OpenDocument and .xlsb workbooks are not read; save the sheet as .xlsx or CSV")
            is_workbook = "[Content_Types].xml" in names
            if not is_workbook:
                name = _only(names)
                return _read_all(archive.open(name)), name
    return content, name


def _is_tar(content: bytes) -> bool:
    """Its mark follows a header of 257 bytes. That is padded with zeros, which no text file has."""
    return content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]


def _only(names: Sequence[str]) -> str:
    files = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # macOS adds hidden ones
    if not files:
        raise CalphaError("the archive is empty")
    if len(files) > 1:
        raise CalphaError(f"the archive holds {len(files)} files ({listing(files)}); unpack the one with the data")
    return files[0]


def _read_all(stream: Any) -> bytes:
    content = io.BytesIO()
    with stream:
        while piece := stream.read(PIECE):
            content.write(piece)
            limits.within_limit("the unpacked size so far, in bytes,", content.tell(), limits.UNPACKED, "unpack it")
    return content.getvalue()
