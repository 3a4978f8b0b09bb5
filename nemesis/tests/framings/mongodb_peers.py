"""As peers.py, for pymongo and a replica set of one. Usage: mongodb_peers.py mongodb PORT PROXY"""

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pymongo
from peers import HOST, run_in_scratch_folder, serving


def mongodb(port, proxy):
    server = [f"{Path(sys.executable).parent}/mongod", "--dbpath=.", "--replSet=r"]
    server += [f"--bind_ip={HOST}", f"--port={port}", "--nounixsocket"]
    ready = [sys.executable, "-c", f"import socket; socket.create_connection(('{HOST}', {port}))"]
    with serving(server, ready, signal.SIGKILL):
        with pymongo.MongoClient(HOST, port, directConnection=True) as direct:
            members = [{"_id": 0, "host": f"{HOST}:{port}"}]
            direct.admin.command("replSetInitiate", {"_id": "r", "members": members})
            while not direct.admin.command("hello")["isWritablePrimary"]:
                time.sleep(0.05)

        with pymongo.MongoClient(HOST, proxy, directConnection=True) as client:
            accounts = client.bank.accounts
            accounts.insert_many([{"_id": key, "balance": 100} for key in range(3)])
            with suppress(pymongo.errors.DuplicateKeyError):
                accounts.insert_one({"_id": 0})
            with client.start_session() as session, session.start_transaction():
                accounts.update_one({"_id": 0}, {"$inc": {"balance": -5}}, session=session)
            with suppress(pymongo.errors.OperationFailure):
                client.admin.command({"prepareTransaction": 1, "id": 41})
            client.local.oplog.rs.find_one({"txnNumber": {"$exists": True}, "op": "c"})
            unacknowledged = accounts.with_options(write_concern=pymongo.WriteConcern(w=0))
            unacknowledged.delete_one({"_id": 9})
            assert (
                len(list(accounts.find(cursor_type=pymongo.CursorType.EXHAUST, batch_size=1))) == 3
            )

        with pymongo.MongoClient(HOST, proxy, directConnection=True, compressors="zlib") as client:
            assert client.bank.accounts.distinct("balance") == [95, 100]

        with pymongo.MongoClient(HOST, proxy, directConnection=True) as client:
            # Together they are more than the proxy reads of one message.
            client.bank.blobs.insert_many([{"blob": bytes(9_000_000)} for _ in range(2)])
            client.bank.blobs.drop()


if __name__ == "__main__":
    run_in_scratch_folder({"mongodb": mongodb})
