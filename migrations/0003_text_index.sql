-- The text index lives in text.db, and is built again there from the cells of kind 2.
DROP TRIGGER cell_deleted;
DROP TRIGGER cell_replaced;
DROP TABLE words;

-- `unindexed` is no longer read. It stays, since dropping a column would rewrite every cell.
DROP INDEX cells_unindexed;
