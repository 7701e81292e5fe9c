"""The tokens of a text one by one, for the formats whose terms have any number of factors."""

import re

from qp01conv.errors import Error, ReadError
from qp01conv.formats.source import Source, quoted

NUMBER = r"(?>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)"
END_OF_FILE = "end of file"


class TokenStream:
    """`kind`, `word` and `position` describe the next token.

    Each alternative of the pattern is a named group, whose name is the token's kind. The pattern
    must match at every position, with an empty last alternative for the end of the text.
    """

    def __init__(self, source: Source, pattern: re.Pattern[str]) -> None:
        self.source = source
        self._matches = pattern.finditer(source.text)
        self.kind = ""
        self.word = ""
        self.position = 0
        self.take()

    def take(self) -> str:
        """Move on, and return the word that was next."""
        word = self.word
        found = next(self._matches, None)
        if found and found.lastgroup:
            self.kind = found.lastgroup
            self.word = found[self.kind]
            self.position = found.start(self.kind)
        else:
            self.kind = END_OF_FILE
            self.word = ""
            self.position = len(self.source.text)
        return word

    def take_if(self, kind: str) -> str | None:
        return self.take() if self.kind == kind else None

    def expect(self, kind: str, expected: str) -> str:
        if self.kind != kind:
            raise self.unexpected(expected)
        return self.take()

    def take_sign(self) -> int:
        """1 or -1, after a token of the kind `sign` or without one."""
        return -1 if self.take_if("sign") == "-" else 1

    def unexpected(self, expected: str) -> Error:
        if self.kind == END_OF_FILE:
            return self.source.cut_off(expected)
        return self.error(f"found {quoted(self.word)}; expected {expected}")

    def error(self, problem: str, kind: type[Error] = ReadError) -> Error:
        return self.source.error(self.position, problem, kind)
