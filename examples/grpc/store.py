"""A node's memory across crashes: one SQLite database."""

import os
import sqlite3
import traceback
from collections.abc import Iterator
from contextlib import contextmanager


def open_database(folder: str, tables: str) -> sqlite3.Connection:
    """Threads may share it, under a lock of their own."""
    database = sqlite3.connect(f"{folder}/bank.db", check_same_thread=False)
    # After a kill, the last commit may be in the page cache alone. The checkpoint syncs it
    # before the node acts on it.
    database.executescript(f"""
        pragma locking_mode = exclusive;
        pragma synchronous = full;
        pragma journal_mode = wal;
        begin; {tables}; commit;
        pragma wal_checkpoint(truncate);
    """)
    return database


@contextmanager
def durably(database: sqlite3.Connection) -> Iterator[None]:
    """Commits the statements of its block."""
    try:
        with database:
            yield
    except sqlite3.Error:
        traceback.print_exc()
        os._exit(1)  # No thread may go on without knowing what the disk holds.
