"""The tables of a station's database, as the steps that build them.

A database's version is the number of steps that it has had. A step that was released never changes,
because users' folders have had it already. To change the schema, add a step.

Moments are seconds since 1970. A `change` column holds the value that the `station` table's counter
had when the row was last written, so a reader can ask for all that changed since it last looked.
"""

_VERSION_1 = """
CREATE TABLE station (
    only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
    change INTEGER NOT NULL
);
INSERT INTO station VALUES (1, 0);

CREATE TABLE senders (
    id TEXT PRIMARY KEY NOT NULL,
    name TEXT,
    last_heard REAL,
    listens INTEGER NOT NULL DEFAULT 0,  -- Whether it has ever asked for an answer.
    shut_out INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    identity TEXT NOT NULL UNIQUE,
    sender TEXT NOT NULL REFERENCES senders,
    link TEXT NOT NULL,
    time REAL NOT NULL,
    received REAL NOT NULL,
    change INTEGER NOT NULL,
    -- These describe the bits, and are replaced when late parts come.
    codec TEXT NOT NULL,
    playable INTEGER NOT NULL,
    duration_s REAL NOT NULL,
    lost REAL NOT NULL,
    gaps TEXT NOT NULL,  -- JSON: [[start, end or null], ...]
    doubts TEXT NOT NULL,  -- JSON
    needs_recognition INTEGER NOT NULL DEFAULT 1,
    -- The recogniser writes these.
    kind TEXT NOT NULL DEFAULT 'pending',
    revision INTEGER NOT NULL DEFAULT 0,
    text TEXT NOT NULL DEFAULT '',
    result TEXT,  -- JSON: start, end, confidence, words and slots
    failure TEXT NOT NULL DEFAULT '',
    alert_words TEXT NOT NULL DEFAULT '[]',  -- JSON
    -- The operator changes these.
    alerting INTEGER NOT NULL DEFAULT 0,
    correction TEXT,
    handled INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX entries_by_time ON entries (time);
CREATE INDEX entries_by_sender ON entries (sender, time);
CREATE INDEX entries_by_change ON entries (change);
CREATE INDEX entries_alerting ON entries (time) WHERE alerting;
CREATE INDEX entries_unhandled ON entries (sender, handled) WHERE NOT handled;
CREATE INDEX entries_to_recognize ON entries (id) WHERE needs_recognition;

-- The bits lie apart, so that reading the log never reads them.
CREATE TABLE entry_bits (
    entry INTEGER PRIMARY KEY REFERENCES entries ON DELETE CASCADE,
    bits BLOB NOT NULL  -- A .tw file.
);

CREATE VIRTUAL TABLE entry_search USING fts5 (
    text, correction, content = entries, content_rowid = id,
    tokenize = 'unicode61 remove_diacritics 2'
);
CREATE TRIGGER entry_added AFTER INSERT ON entries BEGIN
    INSERT INTO entry_search (rowid, text, correction) VALUES (new.id, new.text, new.correction);
END;
CREATE TRIGGER entry_reworded AFTER UPDATE OF text, correction ON entries BEGIN
    INSERT INTO entry_search (entry_search, rowid, text, correction)
    VALUES ('delete', old.id, old.text, old.correction);
    INSERT INTO entry_search (rowid, text, correction) VALUES (new.id, new.text, new.correction);
END;
CREATE TRIGGER entry_removed AFTER DELETE ON entries BEGIN
    INSERT INTO entry_search (entry_search, rowid, text, correction)
    VALUES ('delete', old.id, old.text, old.correction);
END;

CREATE TABLE word_lists (
    list TEXT NOT NULL,  -- 'alert' or 'jargon'
    position INTEGER NOT NULL,
    phrase TEXT NOT NULL,
    PRIMARY KEY (list, position)
);

CREATE TABLE replies (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    change INTEGER NOT NULL,
    to_all INTEGER NOT NULL,
    text TEXT,
    bits BLOB,  -- A .tw file.
    CHECK ((text IS NULL) != (bits IS NULL))
);
CREATE INDEX replies_by_change ON replies (change);

CREATE TABLE recipients (
    reply INTEGER NOT NULL REFERENCES replies ON DELETE CASCADE,
    sender TEXT NOT NULL REFERENCES senders,
    state TEXT NOT NULL DEFAULT 'waiting',
    failure TEXT,
    PRIMARY KEY (reply, sender)
);
CREATE INDEX recipients_awaiting ON recipients (sender, reply) WHERE state IN ('waiting', 'sent');

-- The first datagram format has no lasting numbers, so its copies are known by their bits.
CREATE TABLE recent_datagrams (
    entry INTEGER PRIMARY KEY REFERENCES entries ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    datagrams BLOB NOT NULL  -- MessagePack: a list of byte strings.
);

-- The rest is the memory of confirmed delivery. To forget any of it would let a replay in.
CREATE TABLE messages (
    sender TEXT NOT NULL REFERENCES senders,
    number INTEGER NOT NULL,
    link TEXT NOT NULL,
    time REAL NOT NULL,
    settle_at REAL,  -- When its parts must go into its entry, or NULL if all are there.
    PRIMARY KEY (sender, number)
) WITHOUT ROWID;
CREATE INDEX messages_unsettled ON messages (settle_at) WHERE settle_at NOT NULL;

CREATE TABLE parts (
    sender TEXT NOT NULL,
    number INTEGER NOT NULL,
    position INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (sender, number, position),
    FOREIGN KEY (sender, number) REFERENCES messages
) WITHOUT ROWID;

CREATE TABLE offers (
    sender TEXT NOT NULL,
    number INTEGER NOT NULL,
    reply INTEGER NOT NULL,
    parts BLOB NOT NULL,  -- MessagePack: a list of byte strings.
    PRIMARY KEY (sender, number),
    FOREIGN KEY (reply, sender) REFERENCES recipients
);
"""

MIGRATIONS: tuple[str, ...] = (_VERSION_1,)
