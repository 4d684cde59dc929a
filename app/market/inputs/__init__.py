"""Taking inputs: what callers post is checked and stored here, and listed as it was posted."""
