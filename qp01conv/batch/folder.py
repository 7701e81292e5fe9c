"""The output folder: which name an input gets there, and whether its outputs are up to date.

Each output's report records its source, its settings and the digests of its files, so the folder
needs no index that could go stale.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qp01conv.batch.job import Result
from qp01conv.batch.packed_file import file_digest
from qp01conv.errors import WriteError
from qp01conv.formats import name_files
from qp01conv.formats.files import open_output, uncompressed
from qp01conv.formats.report import write_json


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Folder:
    def __init__(self, path: str, format: str, sources: Sequence[str]) -> None:
        self.path = Path(path)
        self.format = format
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WriteError(f"cannot make the folder {path}: {error.strerror}") from None
        self._taken: set[str] = set()  # the stems chosen so far, without regard to case
        self._stems = {source: self._choose_stem(source) for source in sources}

    def output(self, source: str) -> Path:
        return self.path / f"{self._stems[source]}.{self.format}"

    def finished(self, source: str, key: str) -> dict[str, Any] | None:
        """The source's report, if it was made under this key and its files are unchanged.

        The key is a digest of the input and the settings. None means that the source must be
        converted.
        """
        report = self._stored(self._stems[source])
        try:
            files = report["batch"]["files"].items()
            intact = all(file_digest(self.path / name) == old for name, old in files)
            return report if intact and report["batch"]["key"] == key else None
        except (OSError, KeyError, TypeError, AttributeError):
            return None

    def store(self, source: str, key: str, result: Result) -> None:
        files = {name: file.digest for name, file in result.files.items()}
        record = {"source": self._identity(source), "key": key, "files": files}
        # The report goes first: it claims the name, and its digests show any file not yet written.
        write_json({**result.report, "batch": record}, str(self._report(self._stems[source])))
        for name, file in result.files.items():
            with open_output(self.path / name) as stream:
                stream.writelines(file.texts())

    def _report(self, stem: str) -> Path:
        return self.path / f"{stem}.report.json"

    def _stored(self, stem: str) -> Any:
        try:
            return json.loads(self._report(stem).read_bytes())
        except (OSError, RecursionError, ValueError):
            return None

    def _identity(self, source: str) -> str:
        """The input's path relative to the folder, so that both can be moved together."""
        return os.path.relpath(os.path.realpath(source), os.path.realpath(self.path))

    def _choose_stem(self, source: str) -> str:
        """The input's own stem, with a digest of its path added if that stem is in use."""
        identity = self._identity(source)
        plain = uncompressed(source).stem
        marked = f"{plain}-{digest(os.fsencode(identity))[:8]}"
        stem = plain if self._may_use(plain, marked, identity) else marked
        self._taken.add(stem.casefold())
        return stem

    def _may_use(self, plain: str, marked: str, identity: str) -> bool:
        """Whether the input with this identity may have the `plain` stem.

        Otherwise it gets the `marked` stem, which ends in a digest.
        """
        model = self.path / f"{plain}.{self.format}"
        is_the_input = identity == model.name  # the output would overwrite the input
        if is_the_input or plain.casefold() in self._taken:
            return False
        if self._owner(plain) == identity:
            return True
        if self._owner(marked) == identity:  # an input keeps the name that it got before
            return False
        files = [str(model), str(self._report(plain)), *name_files(model, self.format)]
        return not any(os.path.lexists(file) for file in files)

    def _owner(self, stem: str) -> str | None:
        """The identity of the input whose report has this stem."""
        try:
            return self._stored(stem)["batch"]["source"]
        except (KeyError, TypeError):
            return None
