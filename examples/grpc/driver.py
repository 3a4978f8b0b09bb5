"""Turns indoubt's operations into gRPC calls. Only `setup` and `inspect` call a branch."""

import json
import sys
from typing import Any

from rpc import Client, Message, RpcError, Status

Json = dict[str, Any]

TIMEOUT_S = 1.5  # The coordinator may sit out a few timeouts of its own.


def balances(reply: Message) -> Json:
    return {str(account.id): account.balance for account in reply.accounts}


def perform(op: Json, nodes: dict[str, Client], accounts: list[Json]) -> Json:
    """Returns the further fields of an `ok` reply."""
    match op["f"]:
        case "setup":
            for account in accounts:
                opening = {"id": account["id"], "balance": account["balance"]}
                nodes[account["node"]].call("Open", accounts=[opening])
        case "transfer":
            legs = [{"branch": leg.pop("node"), **leg} for leg in op["legs"]]
            nodes["c"].call("Transfer", reference=op["txn"], legs=legs)
        case "read":
            legs = [{"branch": account["node"], "account": account["id"]} for account in accounts]
            reply = nodes["c"].call("Read", reference=op["txn"], legs=legs)
            last = {str(account.id): account.last_reference or None for account in reply.accounts}
            return {"value": balances(reply), "last": last}
        case "inspect":
            audit = nodes[op["node"]].call("Audit")
            return {
                "balances": balances(audit),
                "committed": list(audit.committed),
                "in_doubt": list(audit.in_doubt),
            }
    return {}


def main() -> None:
    nodes: dict[str, Client] = {}
    accounts: list[Json] = []
    for op in map(json.loads, sys.stdin):
        if op["f"] == "open":
            nodes = {node["name"]: Client(node["addr"], TIMEOUT_S) for node in op["nodes"]}
            accounts = op["accounts"]
        try:
            reply = {"type": "ok", **perform(op, nodes, accounts)}
        except RpcError as error:
            # Even UNAVAILABLE may come after the commit. A setup is safe to repeat.
            has_failed = error.code() == Status.ABORTED or op["f"] == "setup"
            reply = {"type": "fail" if has_failed else "info", "error": error.details()}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
