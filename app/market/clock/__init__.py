"""Running the clock: assembling each job when it is due, and publishing what it finds."""
