"""Turn the penalties of a QUBO back into rows.

`recognition` guesses the squares, and may be wrong: any `split` of the objective is an identity.
`repair` and `bound` prove how far an optimum can break each row, and `step` writes the model.
"""
