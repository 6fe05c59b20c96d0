"""The one place where input is opened, decompressed and brought out of UTF-16."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import IO, Any, TypeAlias

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

_CHUNK = 1 << 17  # small enough that a chunk and its arrays stay in the processor's cache
_HEAD = 16
_ARCHIVES: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FOREIGN = {
    b"PK\x03\x04": "this is a zip archive or a workbook; unpack it, or export it as CSV",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook; export it as CSV",
    b"\x28\xb5\x2f\xfd": "this is a zstd archive; unpack it, or use gz, bz2 or xz",
    b"PAR1\x15": "this is a Parquet file; export it as CSV",
}
# A byte-order mark or, without one, the zero bytes of two leading Latin characters.
_WIDE = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){2}": "utf-16-le",
    rb"(\0[^\0]){2}": "utf-16-be",
}


class InputError(ValueError):
    """A fault in a file, which prints as ``file, line 3: cause``."""

    def __init__(self, name: str, line: int | None, cause: str) -> None:
        super().__init__(name, line, cause)
        self.name, self.line, self.cause = name, line, cause

    def __str__(self) -> str:
        return f"{self.name}{f', line {self.line}' if self.line else ''}: {self.cause}"


def warn(name: str, line: int | None, cause: str) -> None:
    """Warn of something in a file, in the form of an `InputError`."""
    warnings.warn(str(InputError(name, line, cause)), UserWarning, stacklevel=2)


def quote(text: object) -> str:
    """Show a piece of a file in a message: short, on one line, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(texts: Sequence[object], most: int = 5) -> str:
    """Quote the first few of `texts`, and count the rest."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quote, texts[:most])) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def name_of(source: Source) -> str:
    """Return what messages call `source`."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) and name else "<stream>"


def read_chunks(source: Source, encoding: str | None = None) -> Iterator[bytes]:
    """Yield the text of `source`, decompressed, with UTF-16, UTF-32 or `encoding` made UTF-8.

    Formats are told by content, never by name, and nothing seeks, so pipes work. A file object
    is read from where it stands and left open. The error for a damaged archive has no line number.
    """
    name = name_of(source)
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = stack.enter_context(open(source, "rb"))
        elif not hasattr(source, "read"):
            raise TypeError(f"source must be a path or a file object, got {type(source).__name__}")
        head, chunks = peek(_raw_chunks(source), _HEAD)
        for magic, unpack in _ARCHIVES.items():
            if re.match(magic, head):
                archive = stack.enter_context(unpack(io.BufferedReader(_ChunkReader(chunks))))
                head, chunks = peek(_unpacked(archive, name), _HEAD)
                break
        for magic, cause in _FOREIGN.items():
            if head.startswith(magic):
                raise InputError(name, None, cause)
        encoding = encoding or next((_WIDE[mark] for mark in _WIDE if re.match(mark, head)), None)
        yield from _recoded(chunks, encoding, name) if encoding else chunks


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes or more, and all of `chunks` again."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


class _ChunkReader(io.RawIOBase):
    """A binary file over an iterable of bytes."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._rest = filter(None, chunks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


def _raw_chunks(file: IO[Any]) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK):
        yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk


def _unpacked(archive: io.BufferedIOBase, name: str) -> Iterator[bytes]:
    try:
        # Unlike read, read1 hands over what precedes the damage, so its line can be told.
        yield from iter(partial(archive.read1, _CHUNK), b"")
    except EOFError:
        raise InputError(name, None, "the archive is truncated") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(name, None, f"the archive is damaged ({error})") from None


def _recoded(chunks: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    line = 1
    try:
        for text in codecs.iterdecode(chunks, encoding):
            line += text.count("\n")
            yield text.encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(error.encoding, "ignore").count("\n")
        raise InputError(name, line, f"the text is cut short, or is not {encoding}") from None
