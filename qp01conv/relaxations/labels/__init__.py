"""The doubly nonnegative bound, for models in which each group of binaries chooses one label.

A quadratic assignment problem is such a model: each item chooses a location. With z = (1, x), the
bound relaxes zz' to a matrix of *moments* that is semidefinite, has no negative entry, is zero
where two binaries exclude each other, and meets each equation times each variable.

    structure.py    the groups, and what is left of the model at a node
    regions.py      sets of labels that lie together
    triangles.py    triangle inequalities on "this group's label is in that region"
    face.py         projections onto the equations
    state.py        cold and warm starts
    engine.py       the iteration that improves the multipliers
    certificate.py  the bound that any multipliers prove, by assignment problems
    ascent.py       how long the engine runs at a node
    lemma.py        the certificate as a step of a proof
    branching.py    how hard each child is likely to be
    bounds.py       the relaxation as the search sees it
"""
