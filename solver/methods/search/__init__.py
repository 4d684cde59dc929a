"""The search for a commitment: dives, branching, the Lagrangian bound, and the incumbent's prices."""
