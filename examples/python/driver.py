"""Turns indoubt's operations, one JSON line each on stdin, into calls on the nodes.

Each reply is `ok` (it happened), `fail` (it certainly did not) or `info` (unknown).
When unsure, say `info`: a wrong `fail` is reported as a bug in the system.
"""

import json
import socket
import sys
from typing import Any

Message = dict[str, Any]

TIMEOUT_S = 1.0  # For each socket operation; the coordinator may sit out a few of its own.


class NotSentError(OSError):
    """No connection was made, so the request cannot have had any effect."""


class Bank:
    """A client of the cluster that the `open` operation describes."""

    def __init__(self, cluster: Message) -> None:
        nodes = cluster["nodes"]
        self.addresses = {node["name"]: node["addr"] for node in nodes}
        self.coordinator = next(n["name"] for n in nodes if n["role"] == "coordinator")
        self.accounts = cluster["accounts"]

    def perform(self, op: Message) -> Message:
        try:
            match op["f"]:
                case "setup":
                    return self.setup()
                case "transfer":
                    return self.transfer(op["txn"], op["legs"])
                case "read":
                    return self.read(op["txn"])
                case "inspect":
                    return self.inspect(op["node"])
            return {"type": "fail", "error": f"unknown operation {op['f']}"}
        except NotSentError as error:
            return {"type": "fail", "error": str(error)}
        except (OSError, ValueError) as error:
            return {"type": "info", "error": str(error)}

    def setup(self) -> Message:
        for node in sorted({account["node"] for account in self.accounts}):
            balances = {a["id"]: a["balance"] for a in self.accounts if a["node"] == node}
            self.call(node, "setup", balances=balances)
        return {"type": "ok"}

    def transfer(self, txn: int, legs: list[Message]) -> Message:
        if self.call(self.coordinator, "transfer", txn, legs=legs)["outcome"] == "commit":
            return {"type": "ok"}
        return {"type": "fail", "error": "aborted"}

    def read(self, txn: int) -> Message:
        reply = self.call(self.coordinator, "read", txn)
        if reply["kind"] == "value":
            return {"type": "ok", "value": reply["value"], "last": reply["last"]}
        return {"type": "fail", "error": "could not lock every account"}

    def inspect(self, node: str) -> Message:
        state = self.call(node, "inspect")
        return {"type": "ok"} | {key: state[key] for key in ("balances", "committed", "in_doubt")}

    def call(self, node: str, kind: str, txn: int | None = None, **fields: object) -> Message:
        host, port = self.addresses[node].split(":")
        try:
            connection = socket.create_connection((host, int(port)), TIMEOUT_S)
        except OSError as error:
            raise NotSentError(f"cannot reach {node}: {error}") from error
        with connection, connection.makefile("rb") as stream:
            connection.sendall(json.dumps({"kind": kind, "txn": txn, **fields}).encode() + b"\n")
            line = stream.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError(f"{node} closed the connection before it had replied")
        reply: Message = json.loads(line)
        return reply


def main() -> None:
    if not (first := sys.stdin.readline()):
        return
    bank = Bank(json.loads(first))  # The first operation is always `open`.
    print(json.dumps({"type": "ok"}), flush=True)
    for line in sys.stdin:
        print(json.dumps(bank.perform(json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
