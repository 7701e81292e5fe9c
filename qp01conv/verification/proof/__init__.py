"""Check a proof from `solve --proof`. It follows the proof, and searches for nothing.

Each record's lemmas and permutations hold by themselves, so they may be checked on any core. The
tree is then followed in order. docs/proofs.md has the argument.
"""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

import numpy as np

from qp01conv.errors import CheckError, ReadError, UsageError
from qp01conv.formats.proof import frames, unpacked
from qp01conv.formats.report import fingerprint
from qp01conv.model import Model
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.runtime.workers import may_fork
from qp01conv.verification.proof.lemmas import check_lemma
from qp01conv.verification.proof.premises import Premises
from qp01conv.verification.proof.problem import Problem, indices, require
from qp01conv.verification.proof.tree import Tree, name_of

_BYTES_PER_JOB = 300_000
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_FOR_THE_TREE = ("lemma", "word", "bound", "probes", "probe_bounds")
_problem: Problem  # of the proof in hand; a forked worker has it too

Numbered = tuple[int, bytes]
Record = dict[str, Any]


@dataclass(frozen=True)
class Proved:
    status: str
    objective: float | None
    bound: float | None
    nodes: int


def check_proof(
    original: Model,
    stream: IO[bytes],
    name: str,
    cores: int = 1,
    on_progress: Callable[[int], None] = lambda nodes: None,
) -> Proved:
    """Raises CheckError or ReadError, naming the first record that fails."""
    global _problem
    records = enumerate(frames(stream, name), 1)
    with _at(name, 1), borrowed_threads():
        first = unpacked(next(records, (1, b""))[1])
        is_same = first["fingerprint"] == fingerprint(original)
        require(is_same, "it is the proof of another model, or of one with other names or sense")
        premises = Premises.of(original, first)
        _problem, tree, claim = premises.problem, Tree(premises.problem), None
    with borrowed_threads():
        for number, record in _checked(records, name, cores):
            with _at(name, number, record):
                require(claim is None, "it comes after the claim")
                if claim := record.get("claim"):
                    tree.check_ended()
                    premises.check(claim, *tree.weakest())
                else:
                    tree.follow(record)
            on_progress(tree.nodes)
    if not claim:
        raise ReadError(f"{name}: the file is cut off before its claim; was the search killed?")
    return Proved(claim["status"], claim["objective"], claim["bound"], tree.nodes)


@contextmanager
def _at(name: str, number: int, record: Record | None = None) -> Iterator[None]:
    try:
        yield
    except CheckError as error:
        path = (record or {}).get("node")
        is_path = isinstance(path, list) and all(isinstance(x, int) for x in path)
        node = f" ({name_of(path)})" if is_path else ""
        raise CheckError(f"{name}, record {number}{node}: {error}") from None
    except (*_DAMAGE, UsageError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise ReadError(f"{name}, record {number} is damaged: {cause}") from None


def _checked(records: Iterable[Numbered], name: str, cores: int) -> Iterator[tuple[int, Record]]:
    """In order, with a few jobs under way for each core."""
    if cores == 1 or not may_fork():
        yield from (_check(name, *numbered) for numbered in records)
        return
    pool, jobs = (
        ProcessPoolExecutor(cores, multiprocessing.get_context("fork")),
        deque[Future[Any]](),
    )
    try:
        for batch in _batches(records):
            jobs.append(pool.submit(_check_all, name, batch))
            if len(jobs) > 2 * cores:
                yield from jobs.popleft().result()
        for job in jobs:
            yield from job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _batches(records: Iterable[Numbered]) -> Iterator[list[Numbered]]:
    batch, size = [], 0
    for numbered in records:
        batch.append(numbered)
        if (size := size + len(numbered[1])) >= _BYTES_PER_JOB:
            yield batch
            batch, size = [], 0
    yield batch


def _check_all(name: str, batch: list[Numbered]) -> list[tuple[int, Record]]:
    return [_check(name, *numbered) for numbered in batch]


def _check(name: str, number: int, packed: bytes) -> tuple[int, Record]:
    """The record comes back with only what the tree needs of its lemmas."""
    with _at(name, number):
        record = unpacked(packed)
    with _at(name, number, record):
        for k, step in enumerate(record.get("steps", ())):
            if "lemma" in step:
                check_lemma(_problem, step)
                record["steps"][k] = {key: step[key] for key in _FOR_THE_TREE if key in step}
            elif "permutations" in step:
                step["permutations"] = indices(step["permutations"], _problem.n)
                for g in step["permutations"]:
                    require(_is_a_symmetry(_problem, g.tobytes()), "a permutation is no symmetry")
    return number, record


@lru_cache(10_000)
def _is_a_symmetry(problem: Problem, permutation: bytes) -> bool:
    return problem.is_kept_by(np.frombuffer(permutation, np.int64))
