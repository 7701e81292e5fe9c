"""The continuous relaxation of a convex mixed model, by an active-set method."""
