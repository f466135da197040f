-- A transaction spans tables, and includes making and dropping them.

BEGIN;
CREATE TABLE accounts (id integer PRIMARY KEY, balance numeric(12, 2) NOT NULL CHECK (balance >= 0));
CREATE TABLE transfers (payer integer NOT NULL, payee integer NOT NULL, amount numeric(12, 2) NOT NULL);
INSERT INTO accounts SELECT n, 100 FROM generate_series(1, 1000) AS ids (n);
COMMIT;

-- Other sessions see all three changes or none of them.
BEGIN;
UPDATE accounts SET balance = balance - 30 WHERE id = 1;
UPDATE accounts SET balance = balance + 30 WHERE id = 2;
INSERT INTO transfers VALUES (1, 2, 30);

-- A savepoint undoes a part.
SAVEPOINT transferred;
DELETE FROM accounts;
SELECT count(*) AS accounts_after_delete FROM accounts;
ROLLBACK TO SAVEPOINT transferred;
COMMIT;

-- A rollback undoes even a DROP.
BEGIN;
DROP TABLE transfers;
ROLLBACK;

SELECT * FROM accounts WHERE id <= 3 ORDER BY id;
SELECT (SELECT sum(balance) FROM accounts) AS total, (SELECT count(*) FROM transfers) AS transfers;
