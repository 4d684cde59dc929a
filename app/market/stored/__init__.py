"""Reading a market back from the database, for the inputs, the clock and the queries alike."""
