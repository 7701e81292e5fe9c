"""Feed damaged files to a reader, which may raise nothing but our own errors.

Usage: python tests/formats/fuzz.py FORMAT [--seconds S] [--seed N]

Whatever is still read is also written and read back. A failing input is kept, and its path printed.
"""

import argparse
import bz2
import gzip
import lzma
import random
import re
import shutil
import signal
import tempfile
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from format_models import HERE, MODELS, as_binary_nl

from qp01conv.errors import Error, ModelWarning, ReadError, UnsupportedError
from qp01conv.formats import READ_FORMATS, WRITE_FORMATS, read, write

SUFFIXES = {"lp": ".lp", "mps": ".mps", "qplib": ".qplib", "qaplib": ".dat"}
NUMBERS = b"""
    0 -0 1 -1 2 3 0.5 1e20 -1e30 1e308 -1.7e308 1e999 5e-324 inf -inf nan 1_0 1D2 2000000000 1e .
""".split()
SYNTAX = rb"""
    + - * ^ ^2 [ ] / /2 : :: <= >= = =< => < > -> \ # ! % {} {0} $ , x[1,2] e1 free end st min
    bounds bin gen int semi sos lazy NAME OBJSENSE OBJNAME MAX ROWS LAZYCONS COLUMNS RHS RANGES
    BOUNDS QUADOBJ QMATRIX QSECTION QCMATRIX SOS ENDATA 'MARKER' 'INTORG' 'INTEND' N E UP LO FX FR
    MI PL BV LI UI SC QGQ LCN QBB IF S1 S2 INDICATORS ; " p c o2 o5 o54 v0 n2 V9 J0 1,5
    ~ ~x9 min: soft: != n3 ^900
""".split()
ODD = [
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"9" * 5000,
    *(c.encode() for c in "\ufeff\xa0\u2212\u0663\u2028\u017f\u0130"),
]
LONG_ROW_LP = b"max x\nst\n" + b" + 2 x - y" * 30 + b" <= 1\nbounds\n y free\nend\n"
CONDITIONS_LP = b"""max x + y + z
st
 c: z = 1 -> x + y <= 2
bounds
 1 <= x <= 4
bin
 z
semi
 x
sos
 s: S2:: x:1 y:2 z:3
general constraints
 g: y = MAX ( x , z , 2 )
 z = AND ( z , w )
end
"""
CONDITIONS_MPS = b"""ROWS
 N o
 L c
COLUMNS
 x o 1 c 1
 z o 1
BOUNDS
 LO b x 1
 SC b x 4
 BV b z
SOS
 S1 s
 x 1
 z 2
INDICATORS
 IF c z 1
GENCONS
 MIN g
    x
    z
    2
 ABS h
    z
    x
ENDATA
"""
FIXED_MPS = b"""NAME          FIXED
ROWS
 N  COST
 L  ROW 1
COLUMNS
    X 1       COST               1.0   ROW 1              2.0
    X 2       ROW 1              1.0
RHS
              ROW 1              4.0
BOUNDS
 UP BND 1     X 1                3.0
ENDATA
"""


COMMUNITY = {
    "maxcut": [b"4 5\n1 2 1\n1 3 -1\n2 3 2.5\n3 4 1\n1 4 1\n", b"# a graph\n3 2\n1 2\n2 3\n"],
    "edges": [b"0 1 2\n1 2 -1\n0 2 4\n2 3 1\n", b"Source;Target;Weight\na;b;1,5\nb;c;2\n"],
    "biqmac": [b"3 4\n1 1 -3\n1 2 4\n2 3 -5\n3 3 1\n"],
    "qs": [b"# ObjectiveOffset 7.5\n# Vars Non-zeros\n3 3\n1 1 -3\n1 2 4 # a pair\n3 3 1\n"],
    "qubo": [b"c x\np qubo 0 6 3 2\n0 0 1\n2 2 -1\n5 5 2\nc y\n0 2 3\n2 5 -4.5\n"],
    "coo": [b"# vartype=%b\n0 0 1.5\n0 7 -2\n3 7 1\n" % kind for kind in (b"SPIN", b"BINARY")],
    "opb": [
        b"* #variable= 4 #constraint= 2\nmin: -2 x1 x2 x3 +3 ~x1 x4 +1 x2 ;\n"
        b"+1 x1 +2 ~x2 x3 x4 >= 1 ;\n* a note\n+1 x3 +1 x4 = 1 ;\n",
        b"* Obj. scale : -0.5\n* Obj. offset : 4\nmax: 2*a*b - c + 1.5 ;\n"
        b"any: +1 ~a ~b ~c ~d ~e f <= 0 ; * a note\n+10000000000000000000 a >= 7 ;\n",
    ],
    "pip": [
        b"\\ a note\nMaximize\n obj: 2 x y z - w^2 + x * y^3 + 4\nSubject To\n"
        b" c: x y z + 2.5 w k <= 3\n - x - y >= -1\nBounds\n w free\n -1 <= k <= 5\n"
        b"Binaries\n x y z\nGenerals\n k\nEnd\n",
    ],
    "matrix": [
        b"1,-2,3\n4,5,6\n7,8,-9\n",
        b'Costs\n\n;a;b\na;1,5;-2\n"b";0;3\n;;\n',
        b"  1.5 2\n -3 4e1\n",
        b"%%MatrixMarket matrix coordinate real symmetric\n% x\n3 3 2\n1 1 2\n3 2 -1\n",
        b"%%MatrixMarket matrix array integer general\n2 2\n1\n2\n3\n4\n",
    ],
}


def samples(format, folder):
    if format in COMMUNITY:
        np.save(folder / "sample.npy", np.eye(2))
        return COMMUNITY[format] + [(folder / "sample.npy").read_bytes()] * (format == "matrix")
    if format == "nl":
        texts = [(HERE / "cases" / "defined.nl").read_bytes()]
        for name in ("binary", "domains", "quadratic_rows"):
            write(MODELS[name], folder / "sample.nl")
            texts.append((folder / "sample.nl").read_bytes())
        return texts + [as_binary_nl(text.decode()) for text in texts]
    found = [path.read_bytes() for path in sorted(HERE.glob(f"*/*{SUFFIXES[format]}"))]
    if format == "qaplib":
        return [*found, b"1\n2\n3\n", b"2 8\n1 1\n1 1\n0 4\n4 0\n", b"3\n" + b"1 0 2\n" * 6]
    for name in ("binary", "domains", "odd_rows", "quadratic_rows", "no_rows", "linear"):
        write(MODELS[name], folder / "sample", format)
        found.append((folder / "sample").read_bytes())
    return found + {"lp": [LONG_ROW_LP, CONDITIONS_LP], "mps": [FIXED_MPS, CONDITIONS_MPS]}.get(
        format, []
    )


def mutate(data, corpus, rng):
    """Drop, repeat, swap, replace or insert one byte, word or line, or cut the file short."""
    unit = rng.choice([rb"(?s).", rb"\S+|\s+", rb"\S+|\s+", rb".*\n?"])
    pieces = re.findall(unit, data) or [b""]
    i, j = rng.randrange(len(pieces)), rng.randrange(len(pieces))
    borrowed = re.findall(unit, rng.choice(corpus))
    new = rng.choice(rng.choice([NUMBERS, SYNTAX, ODD, borrowed, [rng.randbytes(1)]]))
    action = rng.randrange(16)
    if action < 3:
        del pieces[i]
    elif action < 5:
        pieces.insert(i, pieces[j])
    elif action < 7:
        pieces[i], pieces[j] = pieces[j], pieces[i]
    elif action < 9:
        pieces[i] = new
    elif action < 12:
        pieces.insert(i, rng.choice([b"%b", b" %b ", b"\n%b\n"]) % new)
    elif action < 13:
        del pieces[i:]
    elif spans := [found.span() for found in re.finditer(rb"(?<!\S)[-+.0-9]+", data)]:
        start, end = rng.choice(spans)
        return data[:start] + rng.choice(NUMBERS) + data[end:]
    return b"".join(pieces)


def damaged(corpus, rng):
    data = rng.choice(corpus)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        data = mutate(data, corpus, rng)
    if rng.random() < 0.04:
        data = rng.choice([gzip.compress, bz2.compress, lzma.compress, _utf16])(data)
        if rng.random() < 0.7:
            data = mutate(data, corpus, rng)
    return data


def _utf16(data):
    return data.decode("latin-1").encode("utf-16")


def try_file(path, format, rng):
    try:
        model = read(path, format if rng.random() < 0.8 else None)
    except (ReadError, UnsupportedError) as error:
        assert "\n" not in str(error) and len(str(error)) < 1000
        return "refused"
    target = rng.choice(WRITE_FORMATS)
    copy = path.with_name(f"copy.{target}")
    try:
        written = write(model, copy)
    except Error:
        return "read, but too large to write"
    if target != "nl":
        again = read(copy)
        copy.unlink()
        assert again.variable_names == written.columns
        assert np.array_equal(again.q[: model.num_variables], model.q)
    return "read"


@contextmanager
def time_limit():
    """A hang is a fault too. Processor time is counted, so a busy machine makes no difference."""

    def stop(*_):
        raise AssertionError("the reader hangs")

    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, 20)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def fuzz(format, folder, seed=0, seconds=float("inf"), runs=None):
    corpus, outcomes, rng = samples(format, folder), Counter(), random.Random(seed)
    path, deadline = folder / "input", time.monotonic() + seconds
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ModelWarning)
        for run in count():
            if run == runs or time.monotonic() > deadline:
                break
            path.write_bytes(damaged(corpus, rng))
            try:
                with time_limit():
                    outcomes[try_file(path, format, rng)] += 1
            except Exception as error:
                error.add_note(f"run {run} of seed {seed}; the input is {path}")
                raise
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("format", choices=READ_FORMATS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="qp01conv-fuzz-"))
    outcomes = fuzz(arguments.format, folder, arguments.seed, arguments.seconds)
    shutil.rmtree(folder)
    print(f"{arguments.format}: no fault in {outcomes.total()} files: {dict(outcomes)}")
