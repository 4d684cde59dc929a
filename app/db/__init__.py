"""Tables and sessions, the same on SQLite and PostgreSQL."""
