"""Reading a user's file as text, whichever program saved it."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from maximin_jax.io.atomic import PathLike
from maximin_jax.io.limits import MAX_BYTES

_PACKED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac-roman", "cp932", "gbk", "cp949")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def format_of(path: PathLike) -> str:
    """The extension in lower case, before any for compression."""
    name = Path(str(path).lower())
    return (name.with_suffix("") if name.suffix in _PACKED else name).suffix


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """The unpacked content of a file that is neither empty nor longer than `limit`."""
    too_large = f"{path} is larger than {limit / 1e6:g} MB, the limit; give a smaller file."
    try:
        with open(path, "rb") as stream:
            if stream.seekable() and stream.seek(0, 2) > limit:
                raise ValueError(too_large)
            if stream.seekable():
                stream.seek(0)
            content = stream.read(limit + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    if len(content) <= limit and (unpack := _PACKED.get(Path(path).suffix.lower())):
        content = _unpacked(path, unpack(io.BytesIO(content)), limit)
    if len(content) > limit:
        raise ValueError(too_large)
    if not content or content.isspace():
        raise ValueError(f"{path} is empty; save it again or give another file.")
    return content


def read_text(path: PathLike, limit: int = MAX_BYTES, expected: Sequence[str] = ()) -> str:
    """The text of a file, with \\n line ends. `expected` words identify a legacy code page."""
    content = read_bytes(path, limit)
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise ValueError(f"{path} is damaged or mixes encodings; save it as UTF-8.") from None
        text = _decode_legacy(path, content, expected)
    if "\0" in text:
        raise ValueError(f"{path} is not text in a known encoding; save it as UTF-8 or xlsx.")
    text = text.replace("\n\ufeff", "\n")  # Files that were joined keep their byte-order marks.
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def read_json(path: PathLike) -> Any:
    """The value that a JSON file holds."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); correct it."
        ) from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply; give a flatter file.") from None


def _unpacked(path: PathLike, stream: Any, limit: int) -> bytes:
    try:
        with stream:
            return stream.read(limit + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise ValueError(f"{path} is damaged or not compressed; save it again.") from None


def _decode_legacy(path: PathLike, content: bytes, expected: Sequence[str]) -> str:
    telling = [word.casefold() for word in expected if not word.isascii()]
    for page in _CODE_PAGES if telling else ():
        start = content[:100_000].decode(page, "replace").casefold()
        if all(word in start for word in telling):
            return content.decode(page, "replace")
    if b"\0" not in content:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, save it as UTF-8.",
            stacklevel=2,
        )
    # Byte by byte, since a UTF-8 file that was edited elsewhere may hold just one such letter.
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
