"""Runs two-phase commit with presumed abort: it stores only commits, and tells a branch once.

A branch that misses the decision asks for it.
"""

import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rpc import Client, Message, Refusal, RpcError, serve
from store import durably, open_database

TIMEOUT_S = 0.4  # For each call to a branch.


class Coordinator:
    def __init__(self, folder: str, addresses: dict[str, str]) -> None:
        self.branches = {name: Client(address, TIMEOUT_S) for name, address in addresses.items()}
        tables = "create table if not exists commits (id text primary key)"
        self.database = open_database(folder, tables)
        self.lock = threading.Lock()
        self.undecided: set[str] = set()  # A crash empties it, which aborts them all.

    def transfer(self, request: Message) -> dict[str, Any]:
        with self.prepared(request) as (txn, _), self.lock, durably(self.database):
            self.database.execute("insert into commits values (?)", [txn])
        return {"id": txn}

    def read(self, request: Message) -> dict[str, Any]:
        """Locks the accounts as a transfer of nothing would, and then aborts."""
        with self.prepared(request) as (_, accounts):
            return {"accounts": accounts}

    def inquire(self, request: Message) -> dict[str, Any]:
        with self.lock:
            if request.id in self.undecided:
                raise Refusal("not decided yet")
            return {"committed": self.is_committed(request.id)}

    @contextmanager
    def prepared(self, transfer: Message) -> Iterator[tuple[str, list[Message]]]:
        """Runs its block once all have voted yes. Unless that stores a commit, they abort."""
        txn = str(uuid.uuid4())
        with self.lock:
            self.undecided.add(txn)
        asked, accounts = [], []
        try:
            # Always in the same order, so that no two transactions wait for each other's locks.
            for name in sorted({leg.branch for leg in transfer.legs}):
                legs = [leg for leg in transfer.legs if leg.branch == name]
                share = {"reference": transfer.reference, "legs": legs}
                asked.append(name)
                accounts += self.branches[name].call("Prepare", id=txn, transfer=share).accounts
            yield txn, accounts
        except RpcError as error:
            raise Refusal(f"{asked[-1]}: {error.details()}") from error
        finally:
            with self.lock:
                self.undecided.remove(txn)
                decision = "Commit" if self.is_committed(txn) else "Abort"
            for name in asked:
                with suppress(RpcError):
                    self.branches[name].call(decision, id=txn)

    def is_committed(self, txn: str) -> bool:
        return bool(self.database.execute("select 1 from commits where id = ?", [txn]).fetchall())


if __name__ == "__main__":
    port, folder, peers = sys.argv[1:]
    node = Coordinator(folder, dict(peer.split("=") for peer in peers.split(",")))
    serve(int(port), {"Transfer": node.transfer, "Read": node.read, "Inquire": node.inquire})
