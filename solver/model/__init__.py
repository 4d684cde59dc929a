"""The formulation in Pyomo, one file a piece. Numbers in brackets are the paper's equations."""
