-- Checksums of a replica's record. NULL is a value that release 1 wrote, and has none yet.
ALTER TABLE replicas ADD COLUMN vote_crc INTEGER;
ALTER TABLE replicas ADD COLUMN purged_crc INTEGER;
ALTER TABLE replicas ADD COLUMN machine_crc INTEGER;
ALTER TABLE replicas ADD COLUMN floor_crc INTEGER;
