PRAGMA application_id = 1146122870;
PRAGMA user_version = 2;
PRAGMA journal_mode = wal;
CREATE TABLE facts (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;
CREATE TABLE snapshots (
    view TEXT NOT NULL,
    generation INTEGER NOT NULL,
    at REAL NOT NULL,
    label TEXT NOT NULL,
    relation TEXT NOT NULL,
    columns TEXT NOT NULL,
    is_grid INTEGER NOT NULL,
    footprint INTEGER NOT NULL,
    sensitivity REAL NOT NULL,
    scale REAL NOT NULL,
    checksum TEXT NOT NULL,
    key BLOB,
    definition TEXT NOT NULL,
    cells TEXT,
    PRIMARY KEY (view, generation)
) STRICT;
CREATE TABLE releases (
    id INTEGER PRIMARY KEY,
    at REAL NOT NULL,
    analyst TEXT NOT NULL,
    view TEXT NOT NULL,
    generation INTEGER NOT NULL,
    number INTEGER NOT NULL,
    precision REAL NOT NULL,
    entry TEXT NOT NULL,
    entry_delta TEXT NOT NULL,
    pooled TEXT NOT NULL,
    pooled_delta TEXT NOT NULL,
    epsilon TEXT,
    fresh REAL NOT NULL,
    release_delta REAL NOT NULL,
    seal TEXT NOT NULL,
    UNIQUE (view, generation, number),
    FOREIGN KEY (view, generation) REFERENCES snapshots
) STRICT;
CREATE TABLE changes (
    id INTEGER PRIMARY KEY,
    at REAL NOT NULL,
    after_release INTEGER NOT NULL,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    value TEXT NOT NULL,
    seal TEXT NOT NULL
) STRICT;
CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    at REAL NOT NULL,
    analyst TEXT NOT NULL,
    query TEXT NOT NULL,
    outcome TEXT NOT NULL,
    epsilon_spent REAL NOT NULL
) STRICT;
CREATE INDEX history_of_analyst ON history (analyst, id);
CREATE TABLE outcomes (
    analyst TEXT NOT NULL,
    outcome TEXT NOT NULL,
    queries INTEGER NOT NULL,
    PRIMARY KEY (analyst, outcome)
) STRICT;
CREATE TABLE chunks (
    view TEXT NOT NULL,
    generation INTEGER NOT NULL,
    number INTEGER NOT NULL,
    keys TEXT NOT NULL,
    PRIMARY KEY (view, generation, number),
    FOREIGN KEY (view, generation) REFERENCES snapshots DEFERRABLE INITIALLY DEFERRED
) STRICT;
