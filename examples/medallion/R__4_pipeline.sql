-- A pipeline beside the merges: each table is declared as a query, and its expectations count the faults in bronze.
-- After a file arrives, REFRESH SCHEMA intake reads only that file.
CREATE SCHEMA IF NOT EXISTS intake;

CREATE OR REFRESH STREAMING TABLE intake.order_lines (
    CONSTRAINT has_customer_name EXPECT (customer_name IS NOT NULL),
    CONSTRAINT has_quantity EXPECT (quantity > 0) ON VIOLATION DROP ROW
) AS
SELECT order_number, line_number, order_date, customer_name, quantity
FROM STREAM read_files('Files/bronze/', format => 'csv', header => true);

CREATE OR REFRESH MATERIALIZED VIEW intake.repeated_lines AS
SELECT order_number, line_number, count(*) AS times_sent
FROM intake.order_lines
GROUP BY order_number, line_number
HAVING count(*) > 1;
