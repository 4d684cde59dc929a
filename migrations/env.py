"""Alembic runs this on the connection that `hourahead migrate` hands it."""

from alembic import context

from hourahead.app.db.tables import Table

context.configure(
    connection=context.config.attributes["connection"], target_metadata=Table.metadata, render_as_batch=True
)
with context.begin_transaction():
    context.run_migrations()
