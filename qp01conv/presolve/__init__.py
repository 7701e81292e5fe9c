"""Steps from a Model to a simpler one with the same optimum, each with its postsolve. Private."""
