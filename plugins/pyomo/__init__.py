"""The reformulation as a Pyomo transformation: importing this module registers "qp01conv.ndqcr"."""

from qp01conv.plugins.pyomo import _transformation  # noqa: F401

__all__: list[str] = []
