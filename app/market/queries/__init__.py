"""Answering queries about what was published. Nothing here changes the database."""
