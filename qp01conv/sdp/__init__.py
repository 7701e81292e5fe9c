"""The semidefinite relaxation and its multipliers. Private."""
