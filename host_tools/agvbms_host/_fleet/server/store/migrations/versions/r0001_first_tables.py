"""The first release's tables. A new database is made from schema.py, so nothing leads here."""

revision = "0001"
down_revision = None
