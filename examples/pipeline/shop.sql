-- Gold comes first here: `lakewire run --pipeline` works out the order.

CREATE SCHEMA IF NOT EXISTS shop;
USE shop;

CREATE OR REFRESH MATERIALIZED VIEW city_sales
COMMENT 'Sales by the city in which the customer lives now'
AS SELECT coalesce(city, 'unknown') AS city, count(*) AS orders, sum(amount) AS revenue
FROM live.orders LEFT JOIN live.current_customers USING (customer_id)
GROUP BY 1;

-- Silver: checked orders, and every city that each customer has lived in.

CREATE OR REFRESH STREAMING TABLE orders (
    CONSTRAINT has_id EXPECT (order_id IS NOT NULL) ON VIOLATION FAIL UPDATE,
    CONSTRAINT has_amount EXPECT (amount > 0) ON VIOLATION DROP ROW
)
AS SELECT order_id, customer_id, ordered_on, CAST(amount AS numeric(12, 2)) AS amount FROM STREAM(live.raw_orders);

CREATE LIVE VIEW current_customers AS SELECT customer_id, city FROM live.customers WHERE __END_AT IS NULL;

CREATE OR REFRESH STREAMING TABLE customers;

APPLY CHANGES INTO live.customers FROM STREAM(live.raw_customers)
KEYS (customer_id)
APPLY AS DELETE WHEN operation = 'DELETE'
SEQUENCE BY change_number
COLUMNS * EXCEPT (operation, change_number)
STORED AS SCD TYPE 2;

-- Bronze: the files as they come.

CREATE OR REFRESH STREAMING TABLE raw_orders
AS SELECT * FROM STREAM read_files('Files/shop/orders/', format => 'csv');

CREATE OR REFRESH STREAMING TABLE raw_customers
AS SELECT * FROM STREAM read_files('Files/shop/customers/', format => 'json');

-- Queries run after the pipeline has committed.

SELECT * FROM city_sales ORDER BY city;
