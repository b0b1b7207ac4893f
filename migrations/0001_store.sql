-- One node's metadata. A released migration is never edited: add another.

-- What the node remembers of itself: its id, its layout, how far its jobs are.
CREATE TABLE local (
    key   TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- A set of cells. A snapshot is received into a new shard, which then takes the old one's place.
CREATE TABLE shards (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    retired INTEGER NOT NULL DEFAULT 0
) STRICT;

-- The node's part in each Raft group. The blobs are messages of raft.proto.
CREATE TABLE replicas (
    partition INTEGER PRIMARY KEY,
    -- NULL once the replica has been dropped. The vote outlives it.
    shard     INTEGER,
    vote      BLOB,
    purged    BLOB,
    machine   BLOB,
    -- The end of the log of a dropped replica. No candidate with less gets this node's vote.
    floor     BLOB
) STRICT;

CREATE TABLE log (
    partition INTEGER NOT NULL,
    position  INTEGER NOT NULL,
    crc       INTEGER NOT NULL,
    entry     BLOB NOT NULL,
    PRIMARY KEY (partition, position)
) STRICT;

CREATE TABLE cells (
    id        INTEGER PRIMARY KEY,
    shard     INTEGER NOT NULL,
    row       TEXT NOT NULL,
    col       BLOB NOT NULL,
    version   INTEGER NOT NULL,
    -- raft.StoredCell.Kind: 0 plain, 1 a sequence, 2 with text to index.
    kind      INTEGER NOT NULL,
    unindexed INTEGER NOT NULL,
    queue     TEXT,
    due_ms    INTEGER,
    crc       INTEGER NOT NULL,
    value     BLOB NOT NULL
) STRICT;
CREATE UNIQUE INDEX cells_by_column ON cells (shard, row, col);
CREATE INDEX cells_by_due ON cells (queue, due_ms) WHERE queue IS NOT NULL;
CREATE INDEX cells_unindexed ON cells (row, shard) WHERE unindexed;

-- Derived from the cells of kind 2, by their ids. Never replicated.
CREATE VIRTUAL TABLE words USING fts5 (
    title, sender, recipients, body,
    content = '', contentless_delete = 1, tokenize = 'unicode61 remove_diacritics 2'
);
CREATE TRIGGER cell_deleted AFTER DELETE ON cells WHEN old.kind = 2 AND NOT old.unindexed BEGIN
    DELETE FROM words WHERE rowid = old.id;
END;
CREATE TRIGGER cell_replaced AFTER UPDATE OF value ON cells
WHEN old.kind = 2 AND NOT old.unindexed BEGIN
    DELETE FROM words WHERE rowid = old.id;
END;

-- The chunk files on this node.
CREATE TABLE chunks (
    id        INTEGER PRIMARY KEY AUTOINCREMENT,
    blob      BLOB NOT NULL,
    position  INTEGER NOT NULL,
    row       TEXT NOT NULL,
    partition INTEGER NOT NULL,
    size      INTEGER NOT NULL,
    hash      BLOB NOT NULL,
    -- Its row has not been asked, since it came, whether it is still wanted.
    unchecked INTEGER NOT NULL DEFAULT 1,
    -- Its file is rotten or missing.
    damaged   INTEGER NOT NULL DEFAULT 0,
    UNIQUE (blob, position)
) STRICT;
CREATE INDEX chunks_by_partition ON chunks (partition);
CREATE INDEX chunks_unchecked ON chunks (id) WHERE unchecked;
CREATE INDEX chunks_damaged ON chunks (id) WHERE damaged;

-- The other nodes that should have each partition's chunks, as far as `owed` accounts for them.
CREATE TABLE placements (
    partition INTEGER NOT NULL,
    node      BLOB NOT NULL,
    PRIMARY KEY (partition, node)
) STRICT, WITHOUT ROWID;

-- Copies that another node should have and has not confirmed.
CREATE TABLE owed (
    node  BLOB NOT NULL,
    chunk INTEGER NOT NULL REFERENCES chunks ON DELETE CASCADE,
    PRIMARY KEY (node, chunk)
) STRICT, WITHOUT ROWID;
CREATE INDEX owed_by_chunk ON owed (chunk);

-- Running totals of `chunks`.
CREATE TABLE holdings (
    partition INTEGER PRIMARY KEY,
    chunks    INTEGER NOT NULL,
    bytes     INTEGER NOT NULL
) STRICT;
CREATE TRIGGER chunk_added AFTER INSERT ON chunks BEGIN
    INSERT INTO holdings VALUES (new.partition, 1, new.size)
    ON CONFLICT DO UPDATE SET chunks = chunks + 1, bytes = bytes + new.size;
    INSERT INTO owed SELECT node, new.id FROM placements WHERE partition = new.partition;
END;
CREATE TRIGGER chunk_deleted AFTER DELETE ON chunks BEGIN
    UPDATE holdings SET chunks = chunks - 1, bytes = bytes - old.size
    WHERE partition = old.partition;
END;
