"""Write the proof of a search's bound, as the search goes. docs/proofs.md has the format."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.propagation import Propagation
from qp01conv.errors import CheckError, InfeasibleError, UsageError, WriteError
from qp01conv.formats.checkpoint import Checkpoint
from qp01conv.formats.proof import HEADING, frame, model_record
from qp01conv.formats.reduction_record import reduction_record
from qp01conv.formats.report import fingerprint, plain
from qp01conv.model import Model
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.problem import Problem
from qp01conv.search.node import Node
from qp01conv.solving.solution import Solution

_TAIL = 4096  # a checkpoint recognises its proof by a checksum of this many bytes at the end


class ProofWriter:
    """A checkpoint stores the file's `place`, and a resumed search goes on writing from there.

    A write that fails sets `failure` and raises nothing, so that the answer is not lost with it.
    """

    def __init__(self, path: str | os.PathLike[str], mode: str) -> None:
        self._path = os.fspath(path)
        self.failure: str | None = None
        with self._writing():
            self._file = open(path, mode)  # noqa: SIM115
        if self.failure:
            raise WriteError(self.failure)

    @classmethod
    def begun(
        cls, path: str | os.PathLike[str], presolved: Presolved, problem: Problem, root: Node
    ) -> Self:
        """Start a proof file with its heading.

        If the root's bounds have broken symmetry, that must be the last step of `presolved`.
        """
        if Propagation(problem.model).tightened(*root.box) is None:
            raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
        original = presolved.original
        heading = {
            "name": original.name,
            "fingerprint": fingerprint(original),
            "presolve": plain(reduction_record(original) | presolved.records()),
            "presolved": model_record(presolved.model),
            "searched": model_record(_widened(problem).replace(lower=root.lower, upper=root.upper)),
            "rows": problem.rows.tolist(),
        }
        writer = cls(path, "w+b")
        writer.write([HEADING, frame(heading)])
        return writer

    @classmethod
    def resumed(
        cls, path: str | os.PathLike[str], checkpoint: Checkpoint, problem: Problem
    ) -> Self:
        if checkpoint.proof is None or checkpoint.variables != list(problem.model.variable_names):
            raise UsageError(
                "the checkpoint's search has no proof to go on with; leave --proof out, or name a "
                "new checkpoint"
            )
        if os.path.exists(path) and 0 <= checkpoint.proof[0] <= os.path.getsize(path):
            writer = cls(path, "r+b")
            if writer.cut_back(checkpoint.proof):
                return writer
            writer.close()
        raise CheckError(f"{path} is not the proof that the checkpoint's search has written")

    def cut_back(self, place: tuple[int, int]) -> bool:
        """Truncate the file to `place` if the checksum there matches. Returns whether it does."""
        self._file.seek(place[0])
        is_same = self.place() == place
        if is_same:
            self._file.truncate()
        return is_same

    def write(self, frames: list[bytes]) -> None:
        """Append the frames, which are encoded records, to the file, and empty the list."""
        if not self.failure:
            with self._writing():
                self._file.writelines(frames)
        frames.clear()

    def place(self) -> tuple[int, int] | None:
        """Flush the file to the disk, and return its length and a checksum of its end.

        Returns None after a failed write.
        """
        if self.failure:
            return None
        with self._writing():
            self._file.flush()
            os.fsync(self._file.fileno())
            length = self._file.tell()
            self._file.seek(max(0, length - _TAIL))
            return length, zlib.crc32(self._file.read(min(length, _TAIL)))
        return None

    def end(self, solution: Solution, original: Model, point: np.ndarray | None) -> None:
        """Write the last record, which states the answer that the proof is to support."""
        values = None if point is None else dict(zip(original.variable_names, point, strict=True))
        claim = {
            "status": solution.status,
            "objective": solution.objective,
            "bound": solution.bound,
            "point": values,
        }
        self.write([frame({"claim": claim})])

    def close(self) -> None:
        with self._writing():
            self._file.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or f"cannot write {self._path}: {error.strerror}"


def _widened(problem: Problem) -> Model:
    """The searched model, with the sides of its inexact rows widened by a rounding error.

    That error arose when the fixed variables' terms were moved to the sides. For exact rows, see
    `tolerances.RowLimits`.
    """
    model = problem.model
    whole = problem.standard.model
    is_inexact = ~tolerances.row_limits(problem.standard.source).exact
    moved = (abs(whole.A) @ abs(problem.fixed)) * is_inexact
    finite_sides = np.nan_to_num([whole.row_lower, whole.row_upper], posinf=0, neginf=0)
    sizes = np.where(moved > 0, moved + abs(finite_sides).max(axis=0), 0.0)
    noise = tolerances.ROUNDING * sizes.max(initial=0) * is_inexact[problem.rows]
    return model.replace(row_lower=model.row_lower - noise, row_upper=model.row_upper + noise)
