"""How the formulation is solved: matrices, back ends, decomposition and the commitment search."""
