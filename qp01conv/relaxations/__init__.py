"""Lower bounds on a node."""
