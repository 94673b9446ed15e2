"""The project file's tables, and the steps from each format version to the next."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"PWBP")

# Step n turns format n into format n + 1; a new file takes them all. A released step never changes.
MIGRATIONS = [
    """
    CREATE TABLE node (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        parent INTEGER,
        kind TEXT NOT NULL,
        name TEXT NOT NULL,
        attrs TEXT NOT NULL,
        removed INTEGER NOT NULL DEFAULT 0,
        blocks INTEGER NOT NULL DEFAULT 0,
        fingerprint TEXT NOT NULL DEFAULT ''
    );
    CREATE INDEX node_parent ON node (parent);
    CREATE INDEX node_kind ON node (kind);
    CREATE INDEX node_removed ON node (id) WHERE removed;
    CREATE TABLE block (
        node INTEGER NOT NULL,
        number INTEGER NOT NULL,
        header TEXT NOT NULL,
        arrays BLOB NOT NULL,
        sha256 TEXT NOT NULL,
        PRIMARY KEY (node, number)
    );
    CREATE TRIGGER raw_data_never_change BEFORE UPDATE ON block
        BEGIN SELECT RAISE(ABORT, 'raw data never change'); END;
    CREATE TABLE input (node INTEGER NOT NULL, source INTEGER NOT NULL, PRIMARY KEY (node, source)) WITHOUT ROWID;
    CREATE INDEX input_source ON input (source);
    CREATE TABLE result (node INTEGER PRIMARY KEY, content TEXT NOT NULL);
    """,
]


def current_version() -> int:
    return len(MIGRATIONS)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Bring a file from `version` to the current format, in one transaction."""
    try:
        connection.executescript(
            f"BEGIN IMMEDIATE; {''.join(MIGRATIONS[version:])}"
            f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {current_version()}; COMMIT;"
        )
    finally:
        connection.rollback()
