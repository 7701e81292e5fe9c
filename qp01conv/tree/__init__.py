"""Branch and bound for all-binary models. It imports no solver, so any host can run it. Private."""
