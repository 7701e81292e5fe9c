"""Names that are distinct, and that every solver reads as names."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

MAX_LENGTH = 254  # the longest name that every solver takes
_SUFFIX_ROOM = 12  # characters kept free for the number that makes a name distinct
_REPLACEMENTS = {"[": "(", "]": ")"}  # any other character that a format forbids becomes _


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


LP_HEADINGS = _words(
    "min minimize minimise minimum max maximize maximise maximum st st. s.t s.t. bound bounds "
    "bin binary binaries gen general generals int ints integer integers semi semis sos end"
)
# Words that some solver reserves. The last few are names that SCIP gives to its own additions.
LP_KEYWORDS = LP_HEADINGS | _words(
    "subject such subjectto suchthat bins gens sos1 sos2 free lazy user pwl pwlobj gencons "
    "scenario range ranges s.c. s.i. p.i. cones quadobj quadobjvar"
)
MPS_KEYWORDS = _words(
    "name objsense objsens objname rows usercuts lazycons columns rhs ranges bounds quadobj "
    "qmatrix qsection qcmatrix csection sos sets indicators gencons pwlobj endata marker qmatrixvar"
)


class Namer:
    """Hands out names that differ from each other and from those already taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._last_suffix: dict[str, int] = {}

    def fresh(self, stem: str) -> str:
        name = stem
        while name in self._taken:
            suffix = self._last_suffix.get(stem, 1) + 1
            self._last_suffix[stem] = suffix
            name = f"{stem[: MAX_LENGTH - _SUFFIX_ROOM]}_{suffix}"
        self._taken.add(name)
        return name


def distinct(labels: Sequence[str | None], default: Callable[[int], str]) -> list[str]:
    """Fill in the missing labels, and rename each repeat of a label after its first use."""
    given = [label for label in labels if label]
    if len(set(given)) == len(labels):
        return given
    namer = Namer(given)
    seen = set()
    names = []
    for index, label in enumerate(labels):
        if not label:
            names.append(namer.fresh(default(index)))
        elif label in seen:
            names.append(namer.fresh(label))
        else:
            names.append(label)
        seen.add(label)
    return names


def title(name: str) -> str:
    """A model's name as one word that is safe in a heading or a comment of any format."""
    return re.sub("[^A-Za-z0-9_.-]", "_", name)[:64] or "model"


@dataclass(frozen=True)
class Spelling:
    """What a format allows in a name, as regular expressions, and the words that it reserves."""

    characters: str
    bad_start: str
    keywords: frozenset[str] = frozenset()
    shape: str = ".*"  # what a name must look like besides
    plainer: "Spelling | None" = None  # for the names that do not

    def unsafe(self, names: Sequence[str]) -> list[int]:
        """The positions of the names that this spelling does not allow."""
        fits = re.compile(rf"(?!{self.bad_start})(?={self.shape}\Z)[{self.characters}]+").fullmatch
        return [
            i
            for i, name in enumerate(names)
            if not fits(name) or name.lower() in self.keywords or len(name.encode()) > MAX_LENGTH
        ]

    def safe(self, names: Sequence[str]) -> list[str]:
        """The same distinct names, with each unsafe one replaced by a new one that resembles it."""
        result = list(names)
        unsafe = self.unsafe(names)
        if not unsafe:
            return result
        namer = Namer(names)
        for i in unsafe:
            result[i] = namer.fresh(self.repair(names[i]))
        return result

    def repair(self, name: str) -> str:
        """A safe name that resembles this one, though it may equal another."""
        name = re.sub(f"[^{self.characters}]", lambda bad: _REPLACEMENTS.get(bad[0], "_"), name)
        if not name or re.match(self.bad_start, name) or name.lower() in self.keywords:
            name = "_" + name
        if not name.isascii():  # solvers count bytes, and a suffix may follow
            name = name.encode()[: MAX_LENGTH - _SUFFIX_ROOM].decode(errors="ignore")
        name = name[:MAX_LENGTH]
        if self.plainer and not re.fullmatch(self.shape, name):
            return self.plainer.repair(name)
        return name


# An LP name must not start with e, which could continue the number before it. Nor may it start with
# inf or nan: readers built on C's strtod would split "info" after "inf".
LP = Spelling("A-Za-z0-9_(),.#", "[0-9eE(),.#]|(?i:inf|nan)", LP_KEYWORDS)
MPS = Spelling(r"A-Za-z0-9_(),.#\[\]", r"[0-9(),.#\[\]]", MPS_KEYWORDS)
QPLIB = Spelling("!-~", "[!%#]")
NL = Spelling(r"!-~\xa1-\u167f\u3001-\ud7ff", "#")

# What each solver reads, where a file is for that solver alone. No name starts with a character
# that opens a comment or a number in a file of solutions.
PUNCTUATION = "!\"#$%&'(),.;?@`{}~"
_NO_LETTER = r"[\W\d]"
_NOT_A_WORD = rf"{_NO_LETTER}|(?i:inf|infinity|nan)\Z"
_WIDE_LP = Spelling(rf"\w{PUNCTUATION}/|", _NOT_A_WORD, LP_KEYWORDS)
_WIDE_MPS = Spelling(r"\w!-~", _NOT_A_WORD, MPS_KEYWORDS)
_BY_SOLVER = {
    # A sign is safe only in brackets, and so is a bracket only as one of a pair.
    ("lp", "gurobi"): Spelling(
        rf"{_WIDE_LP.characters}\[\]+\-",
        _NOT_A_WORD,
        LP_KEYWORDS,
        shape=r"(?:[^\[\]+\-]|\[[^\[\]]*\])*",
        plainer=_WIDE_LP,
    ),
    # CPLEX takes only ASCII, and reserves what could be the exponent of a number.
    ("lp", "cplex"): Spelling(
        f"A-Za-z0-9_{PUNCTUATION}", rf"{_NOT_A_WORD}|[eE](?![a-df-zA-DF-Z_(])", LP_KEYWORDS
    ),
    ("lp", "xpress"): _WIDE_LP,
    ("lp", "scip"): _WIDE_LP,
    ("lp", "highs"): replace(_WIDE_LP, bad_start=f"{_NO_LETTER}|(?i:inf|nan)"),
    ("mps", "gurobi"): _WIDE_MPS,
    ("mps", "cplex"): replace(_WIDE_MPS, characters="!-~"),
    ("mps", "xpress"): _WIDE_MPS,
    ("mps", "scip"): replace(_WIDE_MPS, characters=r"\w!-#%-~"),  # all but $
    ("mps", "highs"): _WIDE_MPS,
}
SPELLED_FOR = tuple(dict.fromkeys(solver for _, solver in _BY_SOLVER))
SPELLINGS = (LP, MPS, *dict.fromkeys(_BY_SOLVER.values()))


def spelling_for(format: str, solver: str | None) -> Spelling:
    """The names of an LP or an MPS file for this solver, or for any."""
    if solver is not None:
        return _BY_SOLVER[format, solver]
    return LP if format == "lp" else MPS


def renamed(old_names: tuple[str, ...], new_names: tuple[str, ...]) -> dict[str, str]:
    return {old: new for old, new in zip(old_names, new_names, strict=True) if old != new}
