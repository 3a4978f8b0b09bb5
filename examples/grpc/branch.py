"""A participant that holds accounts. A prepared transaction locks its accounts until it ends."""

import sys
import threading
import time
from contextlib import suppress
from typing import Any

from rpc import Client, Handler, Message, Refusal, RpcError, serve
from store import durably, open_database

LOCK_WAIT_S = 0.2  # Shorter than the coordinator's timeout.
INQUIRE_S = 0.3  # Between rounds of asking for missed decisions, and the timeout of each call.

TABLES = """
    create table if not exists accounts (id integer primary key, balance, last_reference);
    create table if not exists prepared (account integer primary key, txn, reference, delta);
    create table if not exists ledger (position integer primary key, reference)
"""


class Branch:
    def __init__(self, folder: str, coordinator: str) -> None:
        self.database = open_database(folder, TABLES)
        self.coordinator = Client(coordinator, INQUIRE_S)
        self.lock = threading.Condition()
        threading.Thread(target=self.resolve_doubts, daemon=True).start()

    def open(self, request: Message) -> dict[str, Any]:
        rows = [(account.id, account.balance) for account in request.accounts]
        with self.lock, durably(self.database):
            self.database.executemany("insert or ignore into accounts values (?, ?, 0)", rows)
        return {}

    def prepare(self, request: Message) -> dict[str, Any]:
        """Returning is a vote of yes, and gives the accounts as they are now."""
        deltas = {leg.account: leg.delta for leg in request.transfer.legs}
        rows = [(key, request.id, request.transfer.reference, deltas[key]) for key in deltas]

        def is_free() -> bool:
            return deltas.keys().isdisjoint(self.column("select account from prepared"))

        with self.lock:
            if not self.lock.wait_for(is_free, LOCK_WAIT_S):
                raise Refusal("locked")
            accounts = [account for account in self.accounts() if account["id"] in deltas]
            if any(account["balance"] + deltas[account["id"]] < 0 for account in accounts):
                raise Refusal("overdraft")
            with durably(self.database):
                self.database.executemany("insert into prepared values (?, ?, ?, ?)", rows)
        return {"accounts": accounts}

    def end(self, txn: str, committed: bool) -> dict[str, Any]:
        """Does nothing if the transaction is not prepared here, so it may be repeated."""
        run = self.database.execute
        with self.lock, durably(self.database):
            if committed:
                run(
                    """update accounts set balance = balance + delta, last_reference = reference
                       from prepared where account = id and txn = ?""",
                    [txn],
                )
                entry = "select distinct null, reference from prepared where txn = ?"
                run(f"insert into ledger {entry}", [txn])
            run("delete from prepared where txn = ?", [txn])
            self.lock.notify_all()
        return {}

    def resolve_doubts(self) -> None:
        """Asks about each transaction that stays prepared for a whole round."""
        earlier: set[str] = set()
        while True:
            with self.lock:
                prepared = set(self.column("select txn from prepared"))
            for txn in prepared & earlier:
                with suppress(RpcError):
                    self.end(txn, self.coordinator.call("Inquire", id=txn).committed)
            earlier = prepared
            time.sleep(INQUIRE_S)

    def audit(self, _: Message) -> dict[str, Any]:
        with self.lock:
            return {
                "accounts": self.accounts(),
                "committed": self.column("select reference from ledger order by position"),
                "in_doubt": self.column("select distinct reference from prepared"),
            }

    def accounts(self) -> list[dict[str, int]]:
        rows = self.database.execute("select * from accounts")
        return [{"id": row[0], "balance": row[1], "last_reference": row[2]} for row in rows]

    def column(self, query: str) -> list[Any]:
        return [value for (value,) in self.database.execute(query)]


if __name__ == "__main__":
    node = Branch(*sys.argv[2:])
    handlers: dict[str, Handler] = {
        "Open": node.open,
        "Prepare": node.prepare,
        "Commit": lambda request: node.end(request.id, committed=True),
        "Abort": lambda request: node.end(request.id, committed=False),
        "Audit": node.audit,
    }
    serve(int(sys.argv[1]), handlers)
