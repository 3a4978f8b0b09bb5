"""A driver for the toy's node that keeps a journal, and serves each request in a thread."""

import json
import os
import socket
import sys
import threading
import time
from pathlib import Path

mode, data = sys.argv[1:]
first_arrived, second_answered = threading.Event(), threading.Event()
printing = threading.Lock()
arrivals = {}


def perform(request):
    txn = request.get("txn")
    arrivals[txn] = time.monotonic()
    # The first two operations of a script overlap, and are answered in the other order.
    if mode in ("overlap", "hang") and txn == 1001:
        first_arrived.set()
        (second_answered if mode == "overlap" else threading.Event()).wait()
    if mode == "overlap" and txn == 1002:
        first_arrived.wait()
    if mode == "hang" and txn == 1002 and 1001 in arrivals:
        time.sleep(max(0, arrivals[1001] + 4.5 - time.monotonic()))

    if txn:
        assert request["client"] in cluster["clients"]
        write_ahead(txn)
    echo = {"no-echo": {}, "wrong-echo": {"txn": 999_999}}.get(mode, {"txn": txn})
    answer(call(request | {"accounts": cluster["accounts"]}) | echo)
    if txn == 1002:
        second_answered.set()


def write_ahead(txn):
    try:
        if mode == "two-syncs":
            os.write(journal, b"+")
            os.fsync(journal)
        os.write(journal, f"{txn}@{time.time():.0f} ".encode())
        os.fsync(journal)
    except OSError:
        os._exit(3)


def call(request):
    host, port = cluster["nodes"][0]["addr"].split(":")
    try:
        with socket.create_connection((host, int(port))) as link, link.makefile() as lines:
            link.sendall(json.dumps(request).encode() + b"\n")
            return json.loads(lines.readline())
    except (OSError, ValueError):
        return {"type": "info"}


def answer(reply):
    with printing:
        print(json.dumps(reply), flush=True)


cluster = json.loads(sys.stdin.readline())
path = Path(data, "journal")
journal = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
print(f"serving {cluster.get('clients')}, recovered: {path.read_text()}", file=sys.stderr)
if path.read_text().endswith("+"):
    sys.exit("the journal ends in half a record")
answer({"type": "ok"})
for line in sys.stdin:
    threading.Thread(target=perform, args=[json.loads(line)], daemon=True).start()
