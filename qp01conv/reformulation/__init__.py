"""From a model to its convex equivalent. Private."""
