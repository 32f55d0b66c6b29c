"""Runs the migrations on the connection, and in the transaction, that `Database` hands over."""

from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()
