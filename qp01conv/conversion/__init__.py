"""`convert`: presolve, the plan and the reformulation in order, and the report."""
