"""Good points, with no proof. Private."""
