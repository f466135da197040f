-- An external table keeps its history, and outlives its name.

CREATE TABLE prices (product integer NOT NULL, price numeric(8, 2) NOT NULL) USING DELTA LOCATION 'Files/prices';

INSERT INTO prices SELECT n, 10 + n % 40 FROM generate_series(1, 1000) AS products (n);

-- A mistake: this was meant for one product.
UPDATE prices SET price = 0;

-- Version 0 made the table, 1 filled it and 2 is the mistake.
SELECT version, operation FROM (DESCRIBE HISTORY prices) AS history ORDER BY version;

SELECT (SELECT sum(price) FROM prices) AS total_now,
       (SELECT sum(price) FROM prices VERSION AS OF 1) AS total_before;

-- Take the old prices back.
MERGE INTO prices AS t
USING (SELECT product, price FROM prices VERSION AS OF 1) AS s
ON t.product = s.product
WHEN MATCHED THEN UPDATE SET price = s.price;

-- Dropping an external table leaves its files, which can be read by path or given a new name.
DROP TABLE prices;

SELECT count(*) AS products, sum(price) AS total FROM delta.`Files/prices`;

CREATE TABLE price_list USING DELTA LOCATION 'Files/prices';

SELECT * FROM price_list ORDER BY product LIMIT 3;
