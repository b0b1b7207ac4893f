-- Checksums of a replica's record. NULL is a value that release 1 wrote, and has none yet.
ALTER TABLE replicas ADD COLUMN vote_crc INTEGER;
ALTER TABLE replicas ADD COLUMN purged_crc INTEGER;
ALTER TABLE replicas ADD COLUMN machine_crc INTEGER;
ALTER TABLE replicas ADD COLUMN floor_crc INTEGER;

-- Running totals of the cells of accounts' tables, by the rules of store/src/cells/weights.rs.
-- Never replicated.
CREATE TABLE weights (
    family TEXT NOT NULL,
    shard  INTEGER NOT NULL,
    bytes  INTEGER NOT NULL,
    PRIMARY KEY (family, shard)
) STRICT, WITHOUT ROWID;
INSERT INTO weights
SELECT rtrim(row, '0123456789abcdef'), shard, sum(length(col) + length(value) + 128) FROM cells
WHERE shard IN (SELECT id FROM shards) AND row >= 'kv/' AND row < 'kv0'
GROUP BY shard, row
ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
