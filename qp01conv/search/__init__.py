"""Branch and bound. It knows no relaxation by name, and imports no MIP solver."""
