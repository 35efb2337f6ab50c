"""A site's database as its readers see it, and a line to it that can fail."""

import json
import socket
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime

import duckdb
import sqlalchemy as sa

from robustpol._storage.files.warehouse import open_warehouse
from robustpol._storage.mirror.copying import copy_views
from robustpol._storage.mirror.views import find_views
from robustpol._study.loading import load_study

PUBLISH = {"url_env": "REPORTING_DB"}
FEW_VIEWS = ("advice", "decisions", "model_events", "model_options", "models", "option_limits", "records", "runs")


class Database:
    def __init__(self, url):
        self.url, self.engine = url, sa.create_engine(url, poolclass=sa.NullPool)
        self.is_sqlite = url.startswith("sqlite")
        self.is_mariadb = url.startswith("mysql")
        self.schema = None if self.is_sqlite else "robustpol"

    def run(self, sql):
        """``@`` stands for the mirror's schema."""
        with self.engine.begin() as connection:
            sql = sql.replace("@", "" if self.is_sqlite else "robustpol.")
            result = connection.execution_options(no_parameters=True).exec_driver_sql(sql)
            return [tuple(row) for row in result] if result.returns_rows else None

    def count(self, source):
        return self.run(f"SELECT count(*) FROM @{source}")[0][0]

    def names(self):
        return sorted(sa.inspect(self.engine).get_table_names(self.schema))

    def contents(self):
        """Every table's rows, robustpol's own included."""
        with self.engine.connect() as connection:
            found = {}
            for name in sa.inspect(connection).get_table_names(self.schema):
                result = connection.exec_driver_sql(f"SELECT * FROM {self.schema or 'main'}.{name}")
                found[name] = _plain(list(result.keys()), result)
            return found

    def differences(self, connection):
        """The views of a warehouse whose rows are not those of the table of the same name."""
        tables, unequal = self.contents(), []
        for (view,) in connection.execute(
            "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
        ).fetchall():
            rows = connection.execute(f"FROM main.{view}").fetchall()
            if tables.get(view) != _plain([column[0] for column in connection.description], rows):
                unequal.append(view)
        return unequal

    @contextmanager
    def locking(self, table):
        """Someone else keeps the table from being written, or in SQLite the whole file."""
        statements = {"sqlite": "BEGIN IMMEDIATE", "mysql": "LOCK TABLE robustpol.{} WRITE"}
        with self.engine.connect() as connection:
            connection.exec_driver_sql(statements.get(self.engine.name, "LOCK TABLE robustpol.{}").format(table))
            yield

    def lags(self, site):
        with duckdb.connect(site.output / "warehouse.duckdb", read_only=True) as connection:
            return self.differences(connection)


def _plain(names, rows):
    """Values in the form that SQLite stores. A sum's last digits vary from one query to the next."""

    def plain(value):
        if isinstance(value, datetime):
            return f"{value.astimezone(UTC) if value.tzinfo else value:%Y-%m-%d %H:%M:%S.%f}"
        if isinstance(value, date | list):
            return json.dumps(value) if isinstance(value, list) else str(value)
        return float(f"{value:.13g}") + 0 if isinstance(value, int | float) else value

    return sorted((sorted(zip(names, map(plain, row), strict=True)) for row in rows), key=repr)


@contextmanager
def writing(site, has_all_views=False):
    """The site's open warehouse, and a function that copies it as a run would. Most tests need only a few views."""
    with open_warehouse(site.output) as warehouse:
        connection = warehouse.connection
        for view in find_views(connection):
            if not has_all_views and view.name not in FEW_VIEWS:
                connection.execute(f"DROP VIEW {view.name}")
        yield connection, lambda seconds=60: copy_views(load_study(site.study), connection, seconds)


class Line:
    """Relays a port on loopback to PostgreSQL. Once a client sends ``trigger``, it is "cut" or "frozen"."""

    def __init__(self, url):
        self._port = sa.make_url(url).port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{self._port}/", f":{self._listener.getsockname()[1]}/")
        self.is_down, self.trigger, self.fault = False, None, "cut"
        self.calls, self.bytes, self._ends = 0, 0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for end in (self._listener, *self._ends):
            _hang_up(end)

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                self.calls += 1
                if self.is_down:
                    _hang_up(client)
                    continue
                server = socket.create_connection(("127.0.0.1", self._port))
                self._ends += [client, server]
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self.bytes += len(data)
                if self.trigger and self.trigger in data:
                    if self.fault == "frozen":
                        return
                    break
                sink.sendall(data)
        _hang_up(source)
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError), end:
        end.shutdown(socket.SHUT_RDWR)
