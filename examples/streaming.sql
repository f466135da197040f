-- A streaming table takes each new file once. COPY TO stands in for whatever delivers the files.

COPY (SELECT n AS sensor, 0 AS hour, 10 + n % 5 AS celsius FROM generate_series(1, 100) AS sensors (n))
TO 'Files/weather/hour-00.csv';

CREATE OR REFRESH STREAMING TABLE weather (
    CONSTRAINT plausible EXPECT (celsius BETWEEN -90 AND 60) ON VIOLATION DROP ROW
)
AS SELECT *, _metadata.file_name AS file FROM STREAM read_files('Files/weather/', format => 'csv');

-- A table can be a stream too: this one takes the rows that are appended to the first.
CREATE OR REFRESH STREAMING TABLE frost
AS SELECT sensor, hour, celsius FROM STREAM(weather) WHERE celsius < 0;

-- An hour later, sensors 1 to 3 freeze and sensor 100 breaks.
COPY (
    SELECT n AS sensor, 1 AS hour, CASE WHEN n <= 3 THEN -n WHEN n = 100 THEN 999 ELSE 5 END AS celsius
    FROM generate_series(1, 100) AS sensors (n)
)
TO 'Files/weather/hour-01.csv';

-- The first refresh reads only that file, and the second finds nothing to do.
REFRESH STREAMING TABLE weather, frost;
REFRESH STREAMING TABLE weather, frost;

SELECT file, count(*) AS readings FROM weather GROUP BY file ORDER BY file;
SELECT * FROM frost ORDER BY sensor;
SELECT name, checked_rows, failed_rows FROM lakewire.expectations WHERE table_name = 'weather';

-- From now on, `lakewire serve` does the refreshing.
ALTER STREAMING TABLE weather ADD SCHEDULE EVERY 10 SECONDS;
ALTER STREAMING TABLE frost ADD SCHEDULE EVERY 10 SECONDS;
