"""Alembic runs this file for each upgrade."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"],
    version_table_schema="_leidendb",
    version_table_pk=False,
)
with context.begin_transaction():
    context.run_migrations()
