"""The user's own keys for variables, beside the names that files need."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True, eq=False)
class Labels:
    names: Mapping[Hashable, str] = field(default_factory=dict)  # of the labels that are no strings
    are_spins: bool = False  # whether an answer gives -1 for a binary's 0
    is_from_file: bool = False  # whether a column may only carry the file's constant

    @classmethod
    def of(cls, labels: Iterable[Any], are_spins: bool = False) -> tuple[list[str], Self]:
        """A name for each label, which is its text. A string keeps its own where two look alike."""
        labels = list(labels)
        taken = Counter(label for label in labels if isinstance(label, str))
        names: dict[Hashable, str] = {}
        for label in labels:
            if not isinstance(label, str) and isinstance(label, Hashable) and label not in names:
                name = str(label)
                while taken[name]:
                    name += "'"
                names[label], taken[name] = name, 1
        texts = [
            names.get(x, str(x)) if names and isinstance(x, Hashable) else str(x) for x in labels
        ]
        return texts, cls(names, are_spins)


class Values(dict[str, float]):
    """Values by name. `others` are found by their keys too, but are not listed."""

    others: Mapping[Hashable, float] = {}

    def __missing__(self, key: Hashable) -> float:
        return self.others[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self.others

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401
