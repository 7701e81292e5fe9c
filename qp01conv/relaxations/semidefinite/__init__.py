"""The semidefinite relaxation at a node."""
