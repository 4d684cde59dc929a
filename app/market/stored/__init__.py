"""A market as the database holds it, for the inputs, the clock and the queries alike."""
