"""Tell a file's format from its name and its content."""

import re
from itertools import islice

from qp01conv.formats.source import Source
from qp01conv.formats.table import looks_like_table

UNKNOWN = (
    "the file is in no known format; if it is one of lp, mps, qplib, qaplib, nl, maxcut, "
    "biqmac, qs, qubo, coo and matrix, give that with --from"
)
_DECISIVE = {".lp": "lp", ".mps": "mps", ".qps": "mps", ".qplib": "qplib"}
_DECISIVE |= {".csv": "matrix", ".tsv": "matrix", ".qs": "qs"}
_SUGGESTIVE = {".qubo": "qubo", ".coo": "coo", ".mtx": "matrix", ".sparse": "biqmac"}
_SUGGESTIVE |= {".mc": "maxcut", ".rud": "maxcut", ".rudy": "maxcut"}

# How each format starts, once blank lines and comments are gone.
_OPENINGS = {
    "qplib": r".*\n[LDCQ][CBMIG][NBLDCQ](\s.*)?\nm(in|ax)",
    "lp": r"m(in|ax)(imi[sz]e|imum)?\b",
    "mps": r"(NAME|ROWS|OBJSENSE?|OBJNAME)\s",
}
_MARKS = {
    "matrix": r"\s*%%MatrixMarket",
    "qubo": r"(?:\s*+c.*+)*+\s*+p[ \t]+qubo\s",
    "coo": r"(?:\s*+#.*+)*?\s*+#.*vartype[:=]",
    "qs": r"(?:\s*+#.*+)*?\s*+#[# \t]*+ObjectiveOffset",
}
_SAMPLED_LINES = 2000


def detect(source: Source, extension: str) -> str:
    if extension in _DECISIVE:
        return _DECISIVE[extension]
    found = list(islice(re.finditer(r"(?m)^[ \t]*+([^\s\\*!%#].*)", source.text), _SAMPLED_LINES))
    opening = "".join(line[1][:200] + "\n" for line in found[:3])
    for format, pattern in _MARKS.items():
        if re.match(pattern, source.text, re.I):
            return format
    for format, pattern in _OPENINGS.items():
        if re.match(pattern, opening, re.I):
            return format
    if extension in _SUGGESTIVE:
        return _SUGGESTIVE[extension]
    if re.match(r"[0-9]{1,100}\s", opening):
        return _among_numbers(source, extension, [line[1] for line in found], found[0].start())
    if looks_like_table(source.text):
        return "matrix"
    raise source.error(found[0].start() if found else 0, UNKNOWN)


def _among_numbers(source: Source, extension: str, lines: list[str], position: int) -> str:
    """For a file that starts with a whole number."""
    top, widths = lines[0].split(), [len(line.split()) for line in lines[1:]]
    n, is_square = int(top[0]), len(top) == len(lines) and set(widths) <= {len(top)}

    def refuse(choices: str) -> str:
        raise source.error(position, f"its name and content leave the meaning open; give {choices}")

    count = sum(1 for _ in re.finditer(r"\S+", source.text)) if len(top) > 2 or is_square else None
    if is_square and extension != ".dat":
        is_qap = count == 2 * n * n + 1 + (len(top) == 2)
        return refuse("--from matrix or --from qaplib") if is_qap else "matrix"
    has_edge_lines = len(top) == 2 and set(widths) in ({2}, {3})
    has_edge_lines = has_edge_lines and (n > 2 or top[1] == str(len(widths)))
    if has_edge_lines and sum(widths) != 2 * n * n:  # which a QAP's two matrices would be
        if re.search(r"(?m)^[ \t]*([0-9]+)[ \t]+\1[ \t]", source.text[position + len(lines[0]) :]):
            return refuse("--from biqmac for a QUBO, or --from maxcut for a graph with loops")
        return "maxcut"
    if len(top) <= 2 or extension == ".dat" or count == 2 * n * n + 1:
        return "qaplib"
    if len(top) == 3 and set(widths) == {3}:
        return refuse("dimod's first line # vartype=BINARY, or a graph's line of nodes and edges")
    return "matrix"
