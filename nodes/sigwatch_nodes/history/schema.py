"""The tables of ``history.db``, and how a record lies in a row."""

import sqlite3
from datetime import UTC, datetime
from typing import Any

import msgspec

from sigwatch_nodes.history.record import Record

DATABASE_NAME = "history.db"
CLIPS_FOLDER = "clips"

# Files in the field have run these scripts, so never edit one: append another.
MIGRATIONS = (
    """
    CREATE TABLE events (
        id TEXT PRIMARY KEY,
        state TEXT NOT NULL,            -- 'started' or 'finished'
        source TEXT NOT NULL,
        label TEXT NOT NULL,
        start_utc REAL NOT NULL,        -- Unix time
        end_utc REAL NOT NULL,
        start_s REAL NOT NULL,          -- from the stream's sample 0
        end_s REAL NOT NULL,
        score REAL NOT NULL,
        threshold REAL NOT NULL,
        model TEXT NOT NULL,
        model_fingerprint TEXT NOT NULL,
        centre_hz REAL,
        offset_hz REAL,
        bandwidth_hz REAL,
        snr_db REAL,
        interrupted INTEGER NOT NULL,
        saved INTEGER NOT NULL,
        stream TEXT NOT NULL,
        announced INTEGER NOT NULL      -- as finished
    );
    CREATE INDEX events_by_time ON events (start_utc);
    CREATE INDEX events_by_stream ON events (stream, end_s);
    CREATE INDEX events_unannounced ON events (start_utc) WHERE NOT announced;

    CREATE TABLE clips (
        event_id TEXT PRIMARY KEY REFERENCES events (id),
        path TEXT NOT NULL,             -- inside the clips folder
        size_bytes INTEGER NOT NULL,
        start_utc REAL NOT NULL,
        duration_s REAL NOT NULL
    );
    CREATE INDEX clips_by_time ON clips (start_utc);

    CREATE TABLE reviews (
        event_id TEXT PRIMARY KEY REFERENCES events (id),
        label TEXT,                     -- what it really was, or NULL for nothing of interest
        time_utc REAL NOT NULL
    )
    """,
)


def to_columns(record: Record) -> dict[str, Any]:
    times = {"start_utc": record.start_utc.timestamp(), "end_utc": record.end_utc.timestamp()}
    return msgspec.structs.asdict(record) | times


def from_row(row: sqlite3.Row) -> Record:
    fields = {name: row[name] for name in Record.__struct_fields__}
    fields.update({name: datetime.fromtimestamp(row[name], UTC) for name in ("start_utc", "end_utc")})
    fields.update(interrupted=bool(row["interrupted"]), saved=bool(row["saved"]))
    return Record(**fields)
