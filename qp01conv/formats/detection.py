"""Tell a file's format from its name and its content."""

import re
from itertools import islice

from qp01conv.errors import Error
from qp01conv.formats.edges_or_matrix import edges_or_matrix
from qp01conv.formats.source import Source
from qp01conv.formats.stated_terms import states_both
from qp01conv.formats.table import looks_like_table

UNKNOWN = (
    "the file is in no known format; if it is one of lp, mps, qplib, qaplib, nl, opb, pip, "
    "maxcut, edges, biqmac, qs, qubo, coo and matrix, give that with --from"
)
QAP_EXTENSIONS = (".dat", ".qap")
_TABLE_EXTENSIONS = (".csv", ".tsv")
# These extensions settle the format, whatever the content.
_DECISIVE = {
    ".lp": "lp",
    ".mps": "mps",
    ".qps": "mps",
    ".qplib": "qplib",
    ".opb": "opb",
    ".wbo": "opb",  # whose reader refuses soft constraints by name
    ".pip": "pip",
    ".qs": "qs",
    ".el": "edges",
    ".wel": "edges",
    ".edges": "edges",
}
# These count only if the content shows no other format.
_SUGGESTIVE = {
    ".qubo": "qubo",
    ".coo": "coo",
    ".mtx": "matrix",
    ".sparse": "biqmac",
    ".mc": "maxcut",
    ".rud": "maxcut",
    ".rudy": "maxcut",
    ".edgelist": "edges",
}

# How each format starts, once blank lines and comments are gone.
_OPENINGS = {
    # Only the competitions' strict syntax: lp_solve's format is much alike, but not on binaries.
    "opb": (
        r"(?:m(?:in|ax):|(?=.*[<>=]))(?:\s*+[-+]?[0-9]++(?:\s++~?x[0-9]++)++)++"
        r"(?:\s*+(?:[<>]?=\s*+[-+]?[0-9]++\s*+)?;|(?<=.{180}))"
    ),
    "qplib": r".*\n[LDCQ][CBMIG][NBLDCQ](\s.*)?\nm(in|ax)",
    "lp": r"m(in|ax)(imi[sz]e|imum)?\b",
    "mps": r"(NAME|ROWS|OBJSENSE?|OBJNAME)\s",
}
# Formats that announce themselves in or right after their opening comments.
_MARKS = {
    "matrix": r"\s*%%MatrixMarket",
    "opb": r"\s*+\*[ \t]*+#variable=",
    "qubo": r"(?:\s*+c.*+)*+\s*+p[ \t]+qubo\s",
    "maxcut": r"(?:\s*+c.*+)*+\s*+p[ \t]+edges?\s",
    "coo": r"(?:\s*+#.*+)*?\s*+#.*vartype[:=]",
    "qs": r"(?:\s*+#.*+)*?\s*+#[# \t]*+ObjectiveOffset",
}
_CONTENT_LINE = re.compile(r"(?m)^[ \t]*+([^\s\\*!%#].*)")  # neither blank nor a comment
_LOOP = re.compile(r"(?m)^[ \t]*([0-9]+)[ \t]+\1[ \t]")  # a line that starts with one index twice
_SAMPLED_LINES = 2000  # enough to see the layout, without scanning a large file


def detect(source: Source, extension: str) -> str:
    """The name of the format. Raises ReadError if the format is unknown or ambiguous."""
    if extension in _DECISIVE:
        return _DECISIVE[extension]
    if extension in _TABLE_EXTENSIONS:
        return edges_or_matrix(source) or "matrix"
    found = list(islice(_CONTENT_LINE.finditer(source.text), _SAMPLED_LINES))
    opening = "".join(line[1][:200] + "\n" for line in found[:3])
    for format, pattern in _MARKS.items():
        if re.match(pattern, source.text, re.I):
            return format
    for format, pattern in _OPENINGS.items():
        if re.match(pattern, opening, re.I):
            return format
    if re.match(r"[0-9]+[ \t]+[0-9]+[ \t]*\n", opening) and states_both(source):
        return "biqmac"  # in MQLib's layout
    if extension in _SUGGESTIVE:
        return _SUGGESTIVE[extension]
    if re.match(r"[0-9]{1,100}\s", opening):
        lines = [line[1] for line in found]
        return _detect_numeric(source, extension, lines, found[0].start())
    if format_of_rows := edges_or_matrix(source):
        return format_of_rows
    if looks_like_table(source.text):
        return "matrix"
    raise source.error(found[0].start() if found else 0, UNKNOWN)


def _detect_numeric(source: Source, extension: str, lines: list[str], position: int) -> str:
    """The format of a file that starts with a whole number, judged by the widths of its lines.

    A line's width is its number of words. The first number, n, may be the size of a QAP or a graph,
    a node of the first edge, or a matrix's first entry.
    """
    top = lines[0].split()
    widths = [len(line.split()) for line in lines[1:]]
    n = int(top[0])
    qap_entries = 2 * n * n  # in the two matrices of a QAP of size n
    is_square = len(top) == len(lines) and set(widths) <= {len(top)}
    may_be_qap = extension in QAP_EXTENSIONS

    def ambiguous(choices: str) -> Error:
        problem = f"its name and content leave the meaning open; give {choices}"
        return source.error(position, problem)

    def extra_numbers() -> int:
        """How many numbers the file has besides a QAP's two matrices."""
        word_count = sum(1 for _ in re.finditer(r"\S+", source.text))
        return word_count - qap_entries

    if is_square and not may_be_qap:
        format_of_rows = edges_or_matrix(source)
        # A QAP starts with its size, and perhaps one known value on the same line.
        qap_header_length = 2 if len(top) == 2 else 1
        if extra_numbers() == qap_header_length:
            raise ambiguous("--from matrix or --from qaplib")
        return format_of_rows or "matrix"
    has_edge_lines = len(top) == 2 and set(widths) in ({2}, {3})
    # With n up to 2, the top line is taken for the sizes only if it counts the lines below.
    has_sizes = has_edge_lines and (n > 2 or top[1] == str(len(widths)))
    fills_qap = sum(widths) == qap_entries
    if has_sizes and not fills_qap:
        below_top = source.text[position + len(lines[0]) :]
        # A line "i i value" is a diagonal entry of a QUBO, or a loop of a graph.
        if _LOOP.search(below_top):
            raise ambiguous("--from biqmac for a QUBO, or --from maxcut for a graph with loops")
        return "maxcut"
    has_only_pairs = len(top) == 2 and set(widths) == {2}
    if has_only_pairs and not fills_qap and not may_be_qap:
        raise ambiguous("--from edges if each line is an edge of a graph")
    if len(top) <= 2 or may_be_qap or extra_numbers() == 1:
        return "qaplib"
    if len(top) == 3 and set(widths) == {3}:
        choices = "--from edges for a graph, or dimod's first line # vartype=BINARY for a QUBO"
        if n == 3:
            choices += ", or --from qaplib"
        raise ambiguous(choices)
    # A QAP's first line may hold its size and two known values.
    if len(top) == 3 and extra_numbers() == 3:
        return "qaplib"
    return edges_or_matrix(source) or "matrix"
