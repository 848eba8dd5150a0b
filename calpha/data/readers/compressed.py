"""Files that are compressed or archived, known by their first bytes."""

import io
import tarfile
import zipfile
from collections.abc import Sequence
from pathlib import PurePosixPath

from calpha.data.readers.streams import compression_of, joined, pieces_of
from calpha.errors import CalphaError, listing

ZIP = b"PK\x03\x04"


def unpacked(content: bytes, name: str) -> tuple[bytes, str]:
    """The content and name of the one file inside. Any other file, a workbook too, comes back as it is."""
    if compression := compression_of(content):
        content, name = compression.unpack(content), PurePosixPath(name).stem
    if _is_tar(content):
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            name = _only([member.name for member in tar if member.isfile()])
            return joined(pieces_of(tar.extractfile(name))), name
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            if "mimetype" in names or "xl/workbook.bin" in names:
                raise CalphaError("OpenDocument and .xlsb workbooks are not read; save the sheet as .xlsx or CSV")
            is_workbook = "[Content_Types].xml" in names
            if not is_workbook:
                name = _only(names)
                return joined(pieces_of(archive.open(name))), name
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
