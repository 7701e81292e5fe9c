"""Bounds for a quadratic assignment problem that need only its two n by n matrices."""
