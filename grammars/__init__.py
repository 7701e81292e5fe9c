"""Lark grammars of the file formats."""
