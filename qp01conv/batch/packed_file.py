"""A text file on its way from a worker. It is compressed, since a QAP's can take gigabytes."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_CHARACTERS = 2**22  # in one piece
_QUICKEST = 1  # zlib's level


@dataclass(frozen=True)
class PackedFile:
    pieces: tuple[bytes, ...]
    digest: str  # of the file as it was

    @classmethod
    def of(cls, path: Path) -> Self:
        pieces = []
        with path.open(encoding="utf-8", newline="") as stream:
            while text := stream.read(_CHARACTERS):
                pieces.append(zlib.compress(text.encode(), _QUICKEST))
        return cls(tuple(pieces), file_digest(path))

    def texts(self) -> Iterator[str]:
        return (zlib.decompress(piece).decode() for piece in self.pieces)


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
