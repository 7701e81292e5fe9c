"""Facts about a model that presolve, the plan and the search all ask for."""
