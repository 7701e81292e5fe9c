"""Getting text out of files and safely into them."""

import codecs
import errno
import importlib
import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from encodings import utf_8
from pathlib import Path
from typing import IO, Any, TextIO, cast

from qp01conv.errors import ReadError, UnsupportedError, WriteError
from qp01conv.formats import limits

FilePath = str | os.PathLike[str]

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
# How compressed data starts, as a regular expression, and the module that reads it.
_MAGIC = {b"\x1f\x8b": "gzip", b"BZh[1-9](1AY|\x17rE)": "bz2", b"\xfd7zXZ": "lzma"}
_OTHER_ARCHIVES = (
    b"PK\x03\x04",  # zip, and so a workbook
    b"\x28\xb5\x2f\xfd",  # Zstandard
    b"7z\xbc\xaf",  # 7-Zip
    b"\x1f\x9d",  # Unix compress
)
# How text in each encoding starts: with a byte order mark, or with a character padded by zeros.
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_WIDE_ENCODINGS = {
    b"\xff\xfe\0\0|[^\0]\0\0\0": "utf-32-le",
    b"\0\0\xfe\xff|\0\0\0[^\0]": "utf-32-be",
    b"\xff\xfe|[^\0]\0": "utf-16-le",
    b"\xfe\xff|\0[^\0]": "utf-16-be",
}
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
# The size of one read. A larger size saves calls, but reads further past the limit on a file.
_READ_BYTES = 2**20
_TAR_MAGIC = slice(257, 263)  # where a tar archive names its format


def display_name(path: FilePath) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def uncompressed(path: FilePath) -> Path:
    """The path without its .gz, .bz2 or .xz."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


def extension(path: FilePath) -> str:
    """The suffix that tells the format, in lower case."""
    return uncompressed(path).suffix.lower()


def read_text(path: FilePath) -> str:
    """The text of a file, or of standard input for "-". Its only blanks are space, tab and \\n."""
    return as_text(read_bytes(path), display_name(path))


def read_bytes(path: FilePath, more_bytes: int = 0, as_named: bool = False) -> bytearray:
    """The content, after any decompression. It may pass the usual limit by `more_bytes`.

    With `as_named`, the extension must name the compression, since that is what solvers go by.
    """
    limit = limits.MAX_TEXT_BYTES + more_bytes
    name = display_name(path)
    try:
        with open_input(path) as stream:
            data = _read_limited(stream, name, limit)
    except (OSError, ValueError) as error:
        raise ReadError(f"cannot read {name}: {_reason(error)}") from None
    named = COMPRESSIONS.get(Path(path).suffix.lower())
    for magic, module in _MAGIC.items():
        if re.match(magic, data):
            if as_named and module != named and not is_stream(path):
                raise ReadError(f"{name} is compressed with {module}, which its name does not say")
            data = _decompress(data, module, name, limit)
    if data.startswith(_OTHER_ARCHIVES) or data[_TAR_MAGIC] in (b"ustar\0", b"ustar "):
        raise ReadError(f"{name} is an archive; unpack it first, or save a workbook as CSV")
    return data


def as_text(data: bytearray, name: str) -> str:
    """Decode the data as `read_text` does. This empties `data`, to save the memory."""
    text = _decode(data, name)
    data.clear()
    return _plain(text, name)


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def open_input(path: FilePath) -> AbstractContextManager[IO[bytes]]:
    if os.fspath(path) != "-":
        return open(path, "rb")
    if sys.stdin is None:
        raise OSError(errno.EBADF, "it is closed")
    if buffer := getattr(sys.stdin, "buffer", None):
        return nullcontext(buffer)
    return nullcontext(io.BytesIO(sys.stdin.read().encode()))


def _read_limited(stream: IO[bytes], name: str, limit: int) -> bytearray:
    data = bytearray()
    while block := stream.read(_READ_BYTES):
        data += block
        if len(data) > limit:
            raise UnsupportedError(
                f"{name} holds more than {limit // 2**20} MiB of text, the limit "
                "for a file; check that it is the right one, or build the Model in Python"
            )
    return data


def _decompress(data: bytearray, module: str, name: str, limit: int) -> bytearray:
    import lzma
    import zlib

    try:
        with importlib.import_module(module).open(io.BytesIO(data)) as stream:
            return _read_limited(stream, name, limit)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ReadError(f"{name}: the compressed data is damaged or cut off ({error})") from None


def _decode(data: bytearray, name: str) -> str:
    for start, encoding in _WIDE_ENCODINGS.items():
        if re.match(start, data):
            try:
                return data.decode(encoding).removeprefix("\ufeff")
            except UnicodeDecodeError:
                raise ReadError(f"{name} is not text, or is {encoding} that is cut off") from None
    if data.startswith(codecs.BOM_UTF8):
        del data[: len(codecs.BOM_UTF8)]
    # All syntax is ASCII, so a wrong guess at the code page can change only how names look.
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def _plain(text: str, name: str) -> str:
    """Make the line ends and the blanks uniform, and refuse control characters."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")  # DOS ends files with Ctrl-Z
    text = text.replace("\f", " ").replace("\v", " ")
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", text)  # blanks of no width
        text = re.sub(r"[^\S\x00- ]", " ", text)  # Unicode's other blanks
    positions = [text.index(control) for control in _CONTROLS if control in text]
    if positions:
        first = min(positions)
        line = text.count("\n", 0, first) + 1
        raise ReadError(f"{name}, line {line}: expected text, found the byte {text[first]!r}")
    return text


def is_stream(path: FilePath) -> bool:
    """Whether the path is standard output, a pipe or a device, which cannot be replaced."""
    if os.fspath(path) == "-" or re.match(r"/dev/(std|fd/)|/proc/\w+/fd/", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def open_output(path: FilePath) -> Iterator[TextIO]:
    """A UTF-8 stream to the path, or to standard output for "-", compressed by extension.

    A file is replaced only when the block ends without an error. BrokenPipeError passes through.
    """
    name = "standard output" if os.fspath(path) == "-" else os.fspath(path)
    if not name or "\0" in name:
        raise WriteError(f"cannot write {name!r}: it is not a file name")
    try:
        if os.fspath(path) == "-":
            yield from _standard_output()
            return
        suffix = Path(path).suffix.lower()
        with _binary_output(path) as raw, _compressing(raw, suffix) as stream:
            yield _encoding(stream)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write {name}: {_reason(error)}") from None


def _binary_output(path: FilePath) -> AbstractContextManager[IO[bytes]]:
    if is_stream(path):
        return open(path, "ab")
    return replacing(path)


class _Utf8Writer(utf_8.StreamWriter):
    """Unlike TextIOWrapper, this never closes the stream under it."""

    def writelines(self, texts: Iterable[str]) -> None:
        for text in texts:  # the base class would first join them all in memory
            self.write(text)


def _encoding(stream: IO[bytes]) -> TextIO:
    return cast(TextIO, _Utf8Writer(stream, "backslashreplace"))


def _standard_output() -> Iterator[TextIO]:
    if sys.stdout is None:
        raise OSError(errno.EBADF, "it is closed")
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        yield _encoding(sys.stdout.buffer)
    else:
        yield sys.stdout
    sys.stdout.flush()


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A new file, which takes the place of the path when the block ends without an error."""
    if os.fspath(path).endswith(os.sep):
        raise OSError(errno.EISDIR, "it names a directory")
    target = Path(os.path.realpath(path))  # a symbolic link stays, and its target changes
    try:
        old = target.stat()
    except FileNotFoundError:
        old = None
    if old and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            if old:
                with suppress(OSError):  # some file systems have no modes
                    draft.chmod(stat.S_IMODE(old.st_mode))
            yield stream
            # The old content may be replaced only once the new content is on the disk.
            if old:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _compressing(raw: IO[bytes], suffix: str) -> AbstractContextManager[Any]:
    if suffix not in COMPRESSIONS:
        return nullcontext(raw)
    module = importlib.import_module(COMPRESSIONS[suffix])
    if suffix == ".gz":  # without the name and the time, the same text gives the same bytes
        return module.GzipFile(filename="", fileobj=raw, mode="wb", compresslevel=6, mtime=0)
    return module.open(raw, "wb")
