"""The spelling of .nl that a converted model must have: the one that we write for its model.

The format says much twice. Its header counts the types and the nonlinear rows, and the k segment
counts the columns' entries. Each solver relies on other parts, so all must agree.
"""

import io
import os
import re

from qp01conv import formats
from qp01conv.core.polynomial import refusing_higher_terms
from qp01conv.formats import nl_writer
from qp01conv.formats.files import FilePath, read_text
from qp01conv.formats.plain.text import SIGNED, check_integer_bounds, doubt
from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model

# The header's free parts are the title, the counts of ranges and equalities, which an edit may
# change, and the lengths of the names, which may be missing.
_HEADER = re.compile(
    r"\A(g3 1 1 0)\t# problem [\w.-]{1,40}\n( [0-9]+ [0-9]+ 1) [0-9]+ [0-9]+\t#[ -~]{0,60}\n"
    r"((?:.*\n){6}) [0-9]+ [0-9]+(?=\t)",
    re.A,
)
_FACTOR = "v[0-9]{1,9}"
_PRODUCT = re.compile(rf"\no2\nn{SIGNED}\n(?:o2\n{_FACTOR}\n{_FACTOR}|o5\n{_FACTOR}\nn2)(?=\n)")
_LIMITS = re.compile(rf"(?<=\n[rb]\n)(?:(?:0 {SIGNED} {SIGNED}|[124] {SIGNED}|3)\n)++")


def read(source: Source, data: bytearray, path: FilePath) -> Model:
    if not source.text.startswith("g"):
        raise doubt(source, "expected the text form of .nl")
    # Reading -x³ as -x would hide that it is not convex as written.
    with refusing_higher_terms("a converted model must be quadratic as written"):
        model = formats.model_in(data, path, "nl")
    stream = io.StringIO()
    written = nl_writer.write(model, stream)
    found = _outline(source.text)
    expected = _outline(stream.getvalue())
    if found != expected:
        raise _first_difference(source, found, expected)
    if written.columns != written.variable_names:
        raise doubt(source, "the header does not name the columns that are in products")
    check_integer_bounds(source, model)
    for column_file in formats.name_files(path, "nl")[1:]:
        # The reader makes names distinct, but SCIP gives them to its solution as they are.
        listed = read_text(column_file).split() if os.path.isfile(column_file) else []
        if listed and listed[: model.num_variables] != list(model.variable_names):
            raise doubt(source, f"the names in {column_file} are not distinct words")
    return model


def _outline(text: str) -> str:
    """The text with a word for each product and each pair of limits, line for line.

    Those need only the right form. The products' order is that of the columns before they were
    sorted, and a side may have been edited.
    """
    text = _HEADER.sub(r"\1\n\2\n\3", text)
    text = _PRODUCT.sub("\nproduct\n\n\n\n", text)
    return _LIMITS.sub(lambda limits: "limits\n" * limits[0].count("\n"), text)


def _first_difference(source: Source, found: str, expected: str) -> Exception:
    pairs = enumerate(zip([*found.split("\n"), None], expected.split("\n"), strict=False))
    number, (_, wanted) = next((k, pair) for k, pair in pairs if pair[0] != pair[1])
    position = sum(len(line) + 1 for line in source.text.split("\n", number)[:number])
    return doubt(source, f"expected {quoted(wanted)}", position)
