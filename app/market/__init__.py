"""A market in the database. `inputs` and `queries` serve callers, and `clock` makes and publishes jobs."""
