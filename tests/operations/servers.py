"""Database and bucket servers of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from threading import Thread

import pytest
import sqlalchemy as sa


def running(kind):
    with tempfile.TemporaryDirectory() as folder:
        server = kind(Path(folder))
        server.start()
        yield server
        server.stop()


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class PostgreSQL:
    password = "s3cr@t/p:w"

    def __init__(self, folder):
        pytest.importorskip("psycopg", reason="the PostgreSQL driver psycopg is not installed")
        if not (found := sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
            pytest.skip("PostgreSQL is not in /usr/lib/postgresql; on Debian, install the package postgresql")
        self._programs, self._folder, self.port = found[-1].parent, folder, _free_port()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self.url = f"postgresql://reader:s3cr%40t%2Fp%3Aw@127.0.0.1:{self.port}/postgres"
        (folder / "password").write_text(self.password)
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        self._run("initdb", "-U", "reader", "-A", "md5", "--pwfile", "password", "--no-sync", "-E", "UTF8")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "--log", "server.log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode", "fast")

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "cluster", *arguments]
        if self._user:  # subprocess's own `user` forks, which fails once the tests have mapped much memory
            command = ["setpriv", "--reuid", self._user, "--regid", self._user, "--clear-groups", *command]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


class MariaDB:
    """Its clock is New York's."""

    def __init__(self, folder):
        pytest.importorskip("pymysql", reason="the MariaDB driver pymysql is not installed")
        self._program = shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin")
        if not self._program:
            pytest.skip("MariaDB is not installed; on Debian, install the package mariadb-server")
        self._folder, self.port = folder, _free_port()
        self.url = f"mysql+pymysql://reader@127.0.0.1:{self.port}/crm"
        (folder / "data" / "crm").mkdir(parents=True)

    def start(self):
        options = {
            "datadir": self._folder / "data",
            "socket": self._folder / "socket",
            "log-error": self._folder / "server.log",
            "bind-address": "127.0.0.1",
            "port": self.port,
            "innodb-log-file-size": "4M",
            "innodb-flush-log-at-trx-commit": 0,
            **({"user": "root"} if os.geteuid() == 0 else {}),
        }
        # Without accounts it needs no system tables, which take longer to install than these tests run.
        command = [self._program, "--no-defaults", "--skip-grant-tables"]
        command += [f"--{name}={value}" for name, value in options.items()]
        self._process = subprocess.Popen(command, env=os.environ | {"TZ": "EST5EDT,M3.2.0,M11.1.0"})
        engine, deadline = sa.create_engine(self.url, poolclass=sa.NullPool), time.monotonic() + 120
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(sa.exc.OperationalError), engine.connect():
                return
            time.sleep(0.1)
        self.stop()
        pytest.fail((self._folder / "server.log").read_text())

    def stop(self):
        self._process.kill()
        self._process.wait()


class MinIO:
    """It has the bucket `calls`."""

    key, secret = "AKIAOFTHETESTS", "s3cr/et+key"

    def __init__(self, folder):
        pytest.importorskip("obstore", reason="the extra `cloud` is not installed")
        self._program = shutil.which("minio") or shutil.which("minio", path=Path(sys.prefix, "minio", "bin"))
        if not self._program:
            pytest.skip("MinIO is not installed; .ci/run installs conda-forge's minio-server with micromamba")
        self._folder, self.port = folder, _free_port()
        (folder / "data" / "calls").mkdir(parents=True)

    def start(self):
        environment = {
            "HOME": str(self._folder),
            "MINIO_ROOT_USER": self.key,
            "MINIO_ROOT_PASSWORD": self.secret,
            "MINIO_UPDATE": "off",
            "MINIO_BROWSER": "off",
        }
        command = [self._program, "server", "data", "--quiet", "--address", f"127.0.0.1:{self.port}"]
        self._process = subprocess.Popen(command, cwd=self._folder, env=environment)
        deadline = time.monotonic() + 120
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), closing(HTTPConnection("127.0.0.1", self.port)) as connection:
                connection.request("GET", "/minio/health/cluster")
                if connection.getresponse().status == 200:
                    return
            time.sleep(0.05)
        self.stop()
        pytest.fail("MinIO did not start")

    def stop(self):
        self._process.kill()
        self._process.wait()


class Relay:
    """Stands before a server and notes the requests. It can break a reply off, at a byte that the test chooses."""

    def __init__(self, port):
        self.requests, self._port, self._left = [], port, float("inf")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        Thread(target=self._accept, daemon=True).start()

    def break_after(self, size, then):
        self._left, self._then = size, then

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._port)) as server:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            Thread(target=self._ask, args=[client, server], daemon=True).start()
            while data := server.recv(min(self._left, 1 << 16)):
                self._left -= len(data)
                client.sendall(data)
                if self._left <= 0:
                    self._left = float("inf")
                    self._then()
                    break
            client.shutdown(socket.SHUT_RDWR)

    def _ask(self, client, server):
        with suppress(OSError):
            while data := client.recv(1 << 16):
                self.requests.append(data.decode())
                server.sendall(data)
            server.shutdown(socket.SHUT_RDWR)


class Calls:
    """The table `calls` in some database."""

    def __init__(self, url):
        self.url, self.engine = url, sa.create_engine(url, poolclass=sa.NullPool)
        time_type = "DATETIME(6)" if self.engine.name == "mysql" else "TIMESTAMP"
        self.execute("DROP TABLE IF EXISTS calls")
        self.execute(f"CREATE TABLE calls (id BIGINT, src TEXT, dst TEXT, ts {time_type}, note TEXT)")

    def execute(self, statement, rows=None):
        with self.engine.begin() as connection:
            connection.execute(sa.text(statement), rows)

    def add(self, id, *pairs, ts="2024-01-01 10:00:00"):
        rows = [{"id": id, "src": src, "dst": dst} for src, dst in pairs]
        self.execute(f"INSERT INTO calls (id, src, dst, ts) VALUES (:id, :src, :dst, '{ts}')", rows)

    def add_many(self, ids, name="n"):
        """One row for each id, each with a node and a second of its own."""
        rows = [
            {"id": id, "src": f"{name}{id}", "ts": f"2024-01-01 10:{at // 60:02}:{at % 60:02}"}
            for at, id in enumerate(ids)
        ]
        self.execute("INSERT INTO calls (id, src, dst, ts) VALUES (:id, :src, 'hub', :ts)", rows)
