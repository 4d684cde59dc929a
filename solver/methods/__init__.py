"""How the formulation is solved: the commitment `search`, on the `benders` master, on the `backends`."""
