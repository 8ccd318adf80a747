"""Opens the database, keeps a second server out of it, and brings its tables up to date."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from agvbms_host._errors import InputError, ToolError
from agvbms_host._fleet.server.store.schema import metadata

_ADVISORY_LOCK = 0x6167_7662_6D73  # "agvbms"
# Long enough for the database to notice that a killed server has gone.
_LOCK_WAIT_S = 3
_SQLITE_PRAGMAS = (
    # Each reading rewrites a page of each index, and a statement first copies them aside.
    "page_size = 2048",
    "temp_store = MEMORY",
    "journal_mode = WAL",
    "synchronous = FULL",  # what is acknowledged must outlast a power cut
    "wal_autocheckpoint = 8000",  # rarely, as each one copies every vehicle's index pages
    "cache_size = -12000",
)
_POSTGRES_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
    "application_name": "agvbms",
}


class InUseError(ToolError):
    """Another server has the database. Two would dispatch every mission twice."""


class FileGoneError(OSError):
    """The SQLite file was deleted or replaced. SQLite itself would go on writing to nowhere."""


class Database:
    """One connection that writes, used by one thread, and a pool for those that read."""

    def __init__(self, location: str | sa.URL) -> None:
        self.url = _url(location) if isinstance(location, str) else location
        is_sqlite = self.url.get_backend_name() == "sqlite"
        # No password, whether in its usual place or in the query.
        self.name = str(self.url.database if is_sqlite else self.url.set(query={}))
        self._engine = _sqlite(self.url) if is_sqlite else _postgres(self.url)
        self._writer: sa.Connection | None = None
        self._file_lock: sqlite3.Connection | None = None
        self._files: dict[str, tuple[int, int] | None] = {}  # those that the writer has open
        self._rescue = ""

    def open(self) -> None:
        """Claim the database, and make or upgrade its tables."""
        try:
            with self.writing() as connection:
                self._migrate(connection)
        except (DBAPIError, sqlite3.Error) as error:
            self.close()
            if self.url.get_backend_name() == "sqlite":
                raise InputError(
                    f"{self.name}: cannot be opened as a database ({describe(error)}). "
                    "Give --database a file in a folder that exists and can be written."
                ) from error
            raise ToolError(f"{self.name}: cannot be used ({describe(error)}).") from error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of everything."""
        self._drop_writer()
        self._files = {}
        self._engine.dispose()
        if self._file_lock:
            self._file_lock.close()
            self._file_lock = None

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction. After a failure, the next one connects anew."""
        try:
            self._check_files()
            if self._writer is None:
                self._writer = self._engine.connect()
                self._claim(self._writer)
            with self._writer.begin():
                yield self._writer
            self._check_files()
            if self._file_lock and len(self._files) < 2:
                paths = (self.name, f"{Path(self.name).resolve()}-wal")
                self._files = {path: _identity(path) for path in paths}
        except FileGoneError:
            self._rescue = self._rescue or self._copy_aside()
            raise FileGoneError(self._gone()) from None
        except (DBAPIError, InUseError):
            self._drop_writer()
            raise

    def reading(self) -> sa.Connection:
        """A connection for any thread, to use in a `with`."""
        self._check_files()  # connecting would make an empty one
        return self._engine.connect()

    def _check_files(self) -> None:
        if any(_identity(path) != identity for path, identity in self._files.items()):
            raise FileGoneError(self._gone())

    def _gone(self) -> str:
        return (
            f"{self.name} or its log was deleted or replaced, so nothing is stored.{self._rescue}"
        )

    def _copy_aside(self) -> str:
        """The writer's connection is the last way to what the file held."""
        path = f"{self.name}.rescued-{int(time.time())}"
        with suppress(sqlite3.Error):
            source = self._writer and self._writer.connection.driver_connection
            if source:
                with closing(sqlite3.connect(path)) as copy:
                    source.backup(copy)
                return f" What it held is copied to {path}: restart the server on that."
        return " Restart the server on a backup."

    def _drop_writer(self) -> None:
        self._files = dict(list(self._files.items())[:1])  # the log goes with the last connection
        if self._writer is not None:
            self._writer.invalidate()  # back in the pool, it would keep the lock
            with suppress(DBAPIError):
                self._writer.close()
            self._writer = None

    def _claim(self, connection: sa.Connection) -> None:
        in_use = InUseError(
            f"{self.name}: another fleet server is using it. Stop that one, or give this one "
            "a database of its own."
        )
        if connection.dialect.name == "postgresql":
            try:
                with connection.begin():
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_WAIT_S}s'")
                    connection.execute(sa.select(sa.func.pg_advisory_lock(_ADVISORY_LOCK)))
            except DBAPIError as error:
                if getattr(error.orig, "sqlstate", None) == "55P03":  # lock_not_available
                    raise in_use from error
                raise
        elif self._file_lock is None:
            # SQLite's own lock on a second file: portable, and gone when the process is.
            path = f"{Path(self.name).resolve()}-lock"
            lock = sqlite3.connect(path, timeout=_LOCK_WAIT_S, check_same_thread=False)
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                lock.close()
                raise in_use from error
            self._file_lock = lock

    def _migrate(self, connection: sa.Connection) -> None:
        config = Config(attributes={"connection": connection})
        folder = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", folder.replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory(folder).walk_revisions()}
        revision = MigrationContext.configure(connection).get_current_revision()
        if revision is None and sa.inspect(connection).get_table_names():
            raise InputError(f"{self.name}: holds another program's tables. Give an empty one.")
        if revision is not None and revision not in known:
            raise InputError(
                f"{self.name}: has revision {revision}, from a newer agvbms or another program. "
                "Upgrade agvbms, or give another database."
            )
        if revision is None:
            metadata.create_all(connection)
            command.stamp(config, "head")
        command.upgrade(config, "head")


def insert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that can say what to do on a conflict."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def describe(error: Exception) -> str:
    """The driver's first line, without the statement and its values."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def _identity(path: str) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _url(location: str) -> sa.URL:
    advice = "--database must be a file, or postgresql://USER@HOST/NAME."
    try:
        url = (
            sa.make_url(location)
            if "://" in location
            else sa.URL.create("sqlite", database=location)
        )
    except (ArgumentError, ValueError):
        raise InputError(advice) from None
    if url.get_backend_name() in ("postgres", "postgresql") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(advice)
    return url


def _sqlite(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(url, connect_args={"timeout": 5}, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _record: Any) -> None:
        connection.isolation_level = None  # the driver would leave a migration outside BEGIN
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    return engine


def _postgres(url: sa.URL) -> sa.Engine:
    options = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in url.query}
    try:
        return sa.create_engine(url, connect_args=options, pool_pre_ping=True, hide_parameters=True)
    except ImportError as error:
        raise InputError(
            "PostgreSQL needs the extra agvbms[postgres]: run `pip install 'psycopg[binary]'`."
        ) from error
