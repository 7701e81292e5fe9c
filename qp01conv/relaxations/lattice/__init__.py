"""A strictly convex objective on general integers is a closest vector problem. Private.

Branching on the variables is slow where the objective's level sets are long and thin. After a
change of basis that keeps the integers (LLL), they are nearly round, and their points can be listed
(Schnorr and Euchner).
"""
