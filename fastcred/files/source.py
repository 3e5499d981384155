"""A text file as a stream of bytes in which ASCII is ASCII, however it is packed and encoded."""

import codecs
import io
import lzma
import os
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastcred.files import limits
from fastcred.files.alignment import Alignment
from fastcred.files.places import Place
from fastcred.support.errors import DataError
from fastcred.values.options import option

ZIP_DAMAGE = (OSError, EOFError, NotImplementedError, UnicodeDecodeError, zlib.error, zipfile.BadZipFile)

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # the second is a frame to skip, as pzstd writes
    "lz4": rb"\x04\x22\x4d\x18",
}
_DAMAGE = (*ZIP_DAMAGE, lzma.LZMAError, pa.ArrowException)
_STEP = 1 << 20
_STREAMS_KEPT = 4

# A packed stream cannot seek, so one that stopped at the end of a piece waits here for the next piece.
_waiting: list[tuple[tuple[object, ...], "Stream"]] = []
_waiting_lock = threading.Lock()


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, start)), None)


@dataclass(frozen=True)
class TextSource:
    file: Place
    label: str
    compression: str | None = None
    member: str | None = None  # of a zip archive
    transcode: str | None = None  # an encoding that is turned into UTF-8 as it is read
    alignment: Alignment | None = None  # of columns that get tabs between them as they are read

    @contextmanager
    def open(self, start: int = 0, resumable: bool = False) -> Iterator["Stream"]:
        """The stream from byte `start` on."""
        key = (self, os.getpid(), self.file.stamp())
        stream = _resume(key, start) or Stream(self)
        try:
            stream.skip_to(start)
            yield stream
        except BaseException:
            stream.close()
            raise
        if resumable and not stream.seekable:
            _keep_for_resuming(key, stream)
        else:
            stream.close()

    def line_at(self, offset: int) -> int:
        """The physical line on which a byte lies."""
        line, after_return = 1, False
        with self.open() as stream:
            while data := stream.read(min(_STEP, offset - stream.position)):
                line += data.count(b"\n") - (after_return and data[0] == ord("\n"))
                if b"\r" in data:
                    line += data.count(b"\r") - data.count(b"\r\n")
                after_return = data.endswith(b"\r")
        return line

    def place(self, offset: int) -> str:
        return f"line {self.line_at(offset)} of {self.label}"


class Stream:
    def __init__(self, source: TextSource) -> None:
        self.source, self.position = source, 0
        self.seekable = not (source.compression or source.transcode or source.alignment)
        self._decoder = source.transcode and codecs.getincrementaldecoder(source.transcode)()
        self._decoded = io.BytesIO()
        self._lines = 1
        self._tabbed, self._unfinished_line = io.BytesIO(), b""
        with self._damage_reported(), ExitStack() as opened:
            self._file = opened.enter_context(_open_unpacked(source, opened))
            self._opened = opened.pop_all()

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        data = self._read_tabbed(self.source.alignment, size) if self.source.alignment else self._read_text(size)
        self.position += len(data)
        return data

    def skip_to(self, position: int) -> None:
        if self.seekable:
            self.position = self._file.seek(position)
        while self.position < position and self.read(min(_STEP, position - self.position)):
            pass

    def close(self) -> None:
        self._opened.close()

    def _read_text(self, size: int) -> bytes:
        return self._read_decoded(size) if self._decoder else self._read_unpacked(size)

    def _read_tabbed(self, alignment: Alignment, size: int) -> bytes:
        data = self._tabbed.read(size)
        while len(data) < size and (text := self._unfinished_line + (fresh := self._read_text(_STEP))):
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            end = end if fresh and len(text) - end <= limits.LINE_BYTES else len(text)
            self._tabbed, self._unfinished_line = io.BytesIO(alignment.with_tabs(text[:end])), text[end:]
            data += self._tabbed.read(size - len(data))
        return data

    def _read_unpacked(self, size: int) -> bytes:
        with self._damage_reported():
            return self._file.read(size)

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            if self.source.compression is None:
                raise
            raise DataError(
                f"{self.source.label} is cut short or damaged, and cannot be unpacked ({error}). "
                "Copy or export it again."
            ) from None

    def _read_decoded(self, size: int) -> bytes:
        assert self._decoder
        data = self._decoded.read(size)
        while len(data) < size:
            raw = self._read_unpacked(_STEP)
            try:
                text = self._decoder.decode(raw, final=not raw)
            except UnicodeError as error:
                good = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
                raise DataError(
                    f"Line {self._lines + good.count(10)} of {self.source.label} is not "
                    f"{self.source.transcode} text. The file is cut short, or has another encoding: "
                    f"give {option('encoding')}."
                ) from None
            self._lines += text.count("\n")
            self._decoded = io.BytesIO(text.encode(errors="replace"))
            data += self._decoded.read(size - len(data))
            if not raw:
                break
        return data


def _open_unpacked(source: TextSource, opened: ExitStack) -> Any:
    if source.compression not in (None, "zip", "xz"):
        return pa.CompressedInputStream(source.file.open_for_arrow(), source.compression)
    file = opened.enter_context(source.file.open())
    if source.member:
        return opened.enter_context(zipfile.ZipFile(file)).open(source.member)
    return io.BufferedReader(_XzStreams(file)) if source.compression else file


class _XzStreams(io.RawIOBase):
    """`lzma.open` stops with no word at the zeros that may lie between streams, and at damage after the first."""

    def __init__(self, file: Any) -> None:
        self._file, self._stream = file, lzma.LZMADecompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            packed = b""
            if self._stream.eof:
                packed = self._stream.unused_data.lstrip(b"\0")
                while not packed and (more := self._file.read(_STEP)):
                    packed = more.lstrip(b"\0")
                if not packed:
                    return 0
                self._stream = lzma.LZMADecompressor()
            elif self._stream.needs_input and not (packed := self._file.read(_STEP)):
                raise EOFError("it ends inside a stream")
            data = self._stream.decompress(packed, len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _resume(key: tuple[object, ...], start: int) -> Stream | None:
    with _waiting_lock:
        usable = [entry for entry in _waiting if entry[0] == key and entry[1].position <= start]
        if not usable:
            return None
        nearest = max(usable, key=lambda entry: entry[1].position)
        _waiting.remove(nearest)
        return nearest[1]


def _keep_for_resuming(key: tuple[object, ...], stream: Stream) -> None:
    with _waiting_lock:
        _waiting.append((key, stream))
        if len(_waiting) > _STREAMS_KEPT:
            _waiting.pop(0)[1].close()
