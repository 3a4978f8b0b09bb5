"""Starts a real server on PORT, says so, and on the next line of input runs real clients
through the proxy on PROXY. Usage: peers.py postgres|mysql|http PORT PROXY
"""

import http.client
import http.server
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

HOST = "127.0.0.1"
START_SECONDS = 60
# Neither database runs as root.
USER = "nobody" if os.geteuid() == 0 else None


def run(command: list[str], text: str = "", user: str | None = None) -> None:
    done = subprocess.run(command, input=text, text=True, capture_output=True, user=user)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"


def program(name: str, package: str) -> str:
    folders = [os.environ["PATH"], "/usr/sbin"]
    folders += [str(folder) for folder in Path("/usr/lib/postgresql").glob("*/bin")]
    return shutil.which(name, path=":".join(folders)) or sys.exit(f"apt-get install {package}")


def announce() -> None:
    print("up", flush=True)
    sys.stdin.readline()


@contextmanager
def serving(command: list[str], ready: list[str], stop: int) -> Iterator[None]:
    with open("server.log", "w") as log:
        server = subprocess.Popen(command, user=USER, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + START_SECONDS
        while subprocess.run(ready, capture_output=True).returncode != 0:
            is_starting = server.poll() is None and time.monotonic() < deadline
            assert is_starting, Path("server.log").read_text()
            time.sleep(0.05)
        announce()
        yield
    finally:
        server.send_signal(stop)
        server.wait()


def certify() -> None:
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem"
    run(f"openssl req -x509 -subj /CN=localhost -out cert.pem {key}".split(), user=USER)


def postgres(port: int, proxy: int) -> None:
    import psycopg2

    certify()
    Path("password").write_text("secret")
    os.environ.update(PGHOST=HOST, PGUSER="u", PGPASSWORD="secret", PGDATABASE="postgres")
    os.environ.update(PGPORT=str(proxy), PGSSLMODE="disable", PGGSSENCMODE="disable")
    initdb = [program("initdb", "postgresql"), "-N", "-Uu", "--no-locale", "--pwfile=password"]
    run([*initdb, "-Ascram-sha-256", "data"], user=USER)
    server = [program("postgres", "postgresql"), "-Ddata", f"-h{HOST}", f"-p{port}", "-k", "", "-F"]
    server += ["--max_prepared_transactions=2", "--ssl=on"]
    server += ["--ssl_cert_file=../cert.pem", "--ssl_key_file=../key.pem"]
    with serving(server, ["pg_isready", f"-p{port}"], signal.SIGQUIT):
        run(
            ["psql", "-X"],
            """create table t (a int);
            copy t from stdin;\n1\n2\n\\.
            copy t to stdout;
            listen c; notify c;
            do $$ begin raise notice 'hello; commit'; end $$;
            begin \\; update t set a = 3 \\; /* vote */ prepare transaction 'indoubt-41';
            Commit Prepared 'indoubt-41';
            rollback prepared 'indoubt-42';
            begin; select 1/0; prepare transaction 'indoubt-43';
            """,
        )
        connection = psycopg2.connect("")
        connection.tpc_begin(connection.xid(1, "indoubt-44", "bank2"))
        connection.cursor().execute("delete from t where a = %s", [0])
        connection.tpc_prepare()
        connection.tpc_rollback()
        connection.close()
        Path("script").write_text(
            "insert into t values (1);\n"
            "\\startpipeline\nbegin;\nupdate t set a = 2;\nselect 1;\n\\endpipeline\n"
            "prepare transaction 'indoubt-45';\ncommit prepared 'indoubt-45';\n"
        )
        for mode in ["extended", "prepared"]:
            run([program("pgbench", "postgresql"), "-n", "-t2", "-fscript", "-M", mode])
        run(["psql", "-X", "-c", "values (repeat('x', 20000000))"])
        run(["psql", "-X", "sslmode=require", "-c", "select 1"])


def mysql(port: int, proxy: int) -> None:
    import pymysql

    certify()
    here = Path.cwd()
    Path("data").mkdir()
    os.chmod("data", 0o777)
    server = [program("mariadbd", "mariadb-server"), "--no-defaults", f"--datadir={here}/data"]
    server += [f"--bind-address={HOST}", f"--port={port}", f"--socket={here}/socket"]
    server += ["--skip-grant-tables", "--innodb-log-file-size=4M", "--max-allowed-packet=64M"]
    server += [f"--ssl-cert={here}/cert.pem", f"--ssl-key={here}/key.pem", f"--tmpdir={here}"]
    client = ["mariadb", "--no-defaults", "--protocol=tcp", f"-h{HOST}", "-uu", "--local-infile"]
    with serving(server, [*client, f"-P{port}", "-e", "select 1"], signal.SIGKILL):
        client += [f"-P{proxy}"]
        Path("rows").write_text("1\n2\n")
        run(
            [*client, "--skip-ssl", "--comments"],
            """create database d; use d; create table t (a int);
            load data local infile 'rows' into table t;
            xa start 'indoubt-41', 'bank2'; update t set a = 3; xa end 'indoubt-41', 'bank2';
            /* vote */ XA Prepare 'indoubt-41', 'bank2'; xa recover;
            xa commit X'696e646f7562742d3431', 0x62616e6b32;
            delimiter //
            select 1; select a, null, '' from t; delete from t //
            begin not atomic declare c cursor for select 1; open c; select 2; close c; end //
            """,
        )
        connection = pymysql.connect(host=HOST, port=proxy, user="u", database="d")
        cursor = connection.cursor()
        try:
            cursor.execute("xa rollback %s", ["indoubt-42"])
        except pymysql.OperationalError:
            connection.ping(reconnect=False)
        connection.close()
        connection = pymysql.connect(host=HOST, port=proxy, user="u", max_allowed_packet=1 << 26)
        # The first fills its packet exactly, so an empty one follows.
        for size in [0xFFFFFF - len("\x03select '' a"), 17_000_000]:
            connection.cursor().execute(f"select '{'x' * size}' a")
        connection.commit()
        connection.close()
        run([*client, "--skip-ssl", "--compress", "-e", "select 1"])
        run([*client, "--ssl", "-e", "select 1"])


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def reply(self, status: int, headers: dict[str, str], body: bytes = b"") -> None:
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_PUT(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.reply(409, {"Content-Length": "2"}, b"no")

    def do_POST(self) -> None:
        while size := int(self.rfile.readline(), 16):
            self.rfile.read(size + 2)
        self.rfile.readline()
        self.reply(204, {})

    def do_HEAD(self) -> None:
        self.reply(200, {"Content-Length": "99"})

    def do_GET(self) -> None:
        if self.path == "/chunks":
            self.reply(200, {"Transfer-Encoding": "chunked"}, b"2;x=y\r\nok\r\n0\r\nSum: 1\r\n\r\n")
        else:
            self.reply(200, {"Connection": "close"}, b"to the end")


def web(port: int, proxy: int) -> None:
    server = http.server.HTTPServer((HOST, port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    announce()
    connection = http.client.HTTPConnection(HOST, proxy)
    for method, path, body, headers in [
        ("PUT", "/v1/txn/41/try?account=3", b"{}", {}),
        ("PUT", "/txn/6f1ed002-ab55-4c2e-9d3a-0c7d1e5b8a90", b"{}", {"Expect": "100-continue"}),
        ("POST", "/rpc", [b'{"op": "confirm", ', b'"id": "tx-42"}'], {}),
        ("HEAD", "/state?id=43", None, {}),
        ("GET", "/chunks", None, {"Id": "44"}),
        ("GET", "/", None, {}),
    ]:
        connection.request(method, path, body, headers)
        connection.getresponse().read()


def run_in_scratch_folder(peers: dict[str, Callable[[int, int], None]]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        os.chdir(folder)
        peers[sys.argv[1]](int(sys.argv[2]), int(sys.argv[3]))


if __name__ == "__main__":
    run_in_scratch_folder({"postgres": postgres, "mysql": mysql, "http": web})
