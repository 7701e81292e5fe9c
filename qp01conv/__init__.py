"""Rewrite a 0-1 quadratic program as an equivalent convex MIQP that solves faster."""
