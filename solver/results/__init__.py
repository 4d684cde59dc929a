"""From a solution of the master to the result document: contracts, prices and violations."""
