"""Checks a database, prints its last commit, then commits for ever and prints each number."""

import sqlite3
import sys

journal, synchronous = sys.argv[1:]
db = sqlite3.connect("db", isolation_level=None)
try:
    db.execute(f"pragma synchronous = {synchronous}")
    db.execute(f"pragma journal_mode = {journal}")
    db.execute("pragma wal_autocheckpoint = 20")
    db.execute("create table if not exists log (n integer primary key, filler blob)")
    db.execute("create table if not exists slots (slot integer primary key, n integer)")
    assert db.execute("pragma integrity_check").fetchall() == [("ok",)]
    count, last = db.execute("select count(*), coalesce(max(n), 0) from log").fetchone()
    assert count == last == db.execute("select coalesce(max(n), 0) from slots").fetchone()[0]
except (sqlite3.DatabaseError, AssertionError):
    print("corrupt", flush=True)
    raise SystemExit from None

while True:
    sys.stdout.write(f"{last}\n")
    sys.stdout.flush()
    last += 1
    db.execute("begin")
    db.execute("insert into log values (?, randomblob(?))", (last, last * 37 % 3000))
    db.execute("replace into slots values (?, ?)", (last % 7, last))
    db.execute("commit")
