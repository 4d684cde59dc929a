"""What the readers of the unit-commitment benchmarks, PGLib-UC and UnitCommitment.jl, have in common."""
