-- Merging small files, reading what changed, undoing a mistake, and deleting the files that are left over.

CREATE TABLE readings (sensor integer NOT NULL, hour integer NOT NULL, celsius numeric(4, 1))
TBLPROPERTIES ('delta.enableChangeDataFeed' = true, 'delta.enableDeletionVectors' = true);

-- Versions 1 to 3 add a file each.
INSERT INTO readings SELECT n, 0, 10 + n % 15 FROM generate_series(1, 1000) AS sensors (n);
INSERT INTO readings SELECT n, 1, 11 + n % 15 FROM generate_series(1, 1000) AS sensors (n);
INSERT INTO readings SELECT n, 2, 12 + n % 15 FROM generate_series(1, 1000) AS sensors (n);

SELECT numFiles AS files_before FROM (DESCRIBE DETAIL readings) AS detail;

-- Version 4 has the same rows in one file, sorted by sensor.
OPTIMIZE readings ZORDER BY (sensor);

SELECT numFiles AS files_after FROM (DESCRIBE DETAIL readings) AS detail;

-- Version 5 is a mistake: this was meant for one hour. It writes a deletion vector, and leaves the file as it is.
DELETE FROM readings WHERE sensor = 7;

SELECT * FROM table_changes('readings', 5) ORDER BY hour;

-- Version 6 has the rows of version 4 again.
RESTORE TABLE readings TO VERSION AS OF 4;

SELECT version, operation FROM (DESCRIBE HISTORY readings) AS history ORDER BY version;

-- VACUUM keeps the files of the last 7 days. Nothing else uses this table, so it is safe to keep none.
SET spark.databricks.delta.retentionDurationCheck.enabled = false;

VACUUM readings RETAIN 0 HOURS DRY RUN;
VACUUM readings RETAIN 0 HOURS;

RESET spark.databricks.delta.retentionDurationCheck.enabled;

SELECT count(*) AS readings FROM readings;
