"""Files written by any release open in this one, with everything in them.

To add a migration, append its script, then its digest here, and rows for any table that it adds.
"""

import hashlib
import sqlite3
from contextlib import closing

import pytest
from prometheus_client import CollectorRegistry

from sigwatch.errors import UsageError
from sigwatch_nodes.history import schema
from sigwatch_nodes.history.database import Database, StorageError, migrate
from sigwatch_nodes.history.reader import Query, read_events
from sigwatch_nodes.outputs import backlog
from sigwatch_nodes.outputs.config import WebhookConfig
from sigwatch_nodes.outputs.metrics import OutputMetrics

RELEASED = {schema: ["2c1fb47cfd26"], backlog: ["ef531cdd2a5d"]}
ROWS_OF_VERSION_1 = {
    schema: """
        INSERT INTO events VALUES ('e1', 'finished', 'porch', 'dog', 4e9, 4000000002, 7, 9, 0.9, 0.6,
                                   'esc10', '0123abcd', NULL, NULL, NULL, NULL, 0, 0, 'first', 1);
        INSERT INTO clips VALUES ('e1', 'day/dog.flac', 4096, 3999999998, 6);
        INSERT INTO reviews VALUES ('e1', 'fox', 4000000060);
    """,
    backlog: "INSERT INTO backlog VALUES (1, 'webhook', 'e1-finished', 4e9, CAST('{}' AS BLOB));",
}


def write_old_file(folder, module, version):
    with closing(sqlite3.connect(folder / module.DATABASE_NAME)) as connection:
        migrate(connection, module.MIGRATIONS[:1])
        connection.executescript(ROWS_OF_VERSION_1[module])
        migrate(connection, module.MIGRATIONS[:version])
    return folder / module.DATABASE_NAME


def ask(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("module", RELEASED)
def test_released_scripts_never_change(module):
    digests = [hashlib.sha256(script.encode()).hexdigest()[:12] for script in module.MIGRATIONS]
    assert digests == RELEASED[module]


@pytest.mark.parametrize("version", range(1, len(schema.MIGRATIONS) + 1))
def test_a_history_of_each_version_is_read_and_added_to(publisher, tmp_path, version):
    write_old_file(tmp_path, schema, version)
    (tmp_path / "clips/day").mkdir(parents=True)
    (tmp_path / "clips/day/dog.flac").touch()
    [old] = read_events(tmp_path, Query())
    assert (old.record.label, old.record.threshold, old.clip.name) == ("dog", 0.6, "dog.flac")
    assert old.review[:2] == ("relabelled", "fox")
    p = publisher()
    p.event(1, 2)
    assert p.entries()[1:] == [old]
    assert p.sql("PRAGMA user_version") == [(len(schema.MIGRATIONS),)]


@pytest.mark.parametrize("version", range(1, len(backlog.MIGRATIONS) + 1))
def test_a_backlog_of_each_version_is_resumed(tmp_path, version):
    with closing(Database(write_old_file(tmp_path, backlog, version), backlog.MIGRATIONS)) as database:
        meters = OutputMetrics(CollectorRegistry()).add("webhook")
        waiting = backlog.Backlog(WebhookConfig(url="http://127.0.0.1"), database, meters)
        assert waiting.first() == ("e1-finished", 4e9, b"{}")


def test_a_migration_takes_effect_whole_or_not_at_all(tmp_path):
    path = write_old_file(tmp_path, schema, len(schema.MIGRATIONS))
    good = "ALTER TABLE events ADD COLUMN note TEXT DEFAULT 'none'"
    bad = "DELETE FROM clips; INSERT INTO nowhere VALUES (1)"
    with pytest.raises(StorageError), Database(path, [*schema.MIGRATIONS, good, bad]).transaction():
        pass
    assert ask(path, "PRAGMA user_version") == [(len(schema.MIGRATIONS) + 1,)]
    assert ask(path, "SELECT note, path FROM events, clips") == [("none", "day/dog.flac")]


def test_a_file_from_a_later_release_is_refused_and_left_alone(publisher, tmp_path):
    path = write_old_file(tmp_path, schema, 1)
    ask(path, "PRAGMA user_version = 99")
    before = path.read_bytes()
    for attempt in (publisher, lambda: list(read_events(tmp_path, Query()))):
        with pytest.raises(UsageError, match=r"format 99.*upgrade sigwatch"):
            attempt()
    assert path.read_bytes() == before
