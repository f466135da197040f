-- The first day's files: 90 orders, of which every tenth has no amount, and three customers.

COPY (
    SELECT n AS order_id, 1 + n % 3 AS customer_id, DATE '2025-03-01' AS ordered_on,
           CASE WHEN n % 10 <> 0 THEN 12.50 END AS amount
    FROM generate_series(1, 90) AS orders (n)
)
TO 'Files/shop/orders/2025-03-01.csv';

COPY (
    SELECT * FROM (VALUES (1, 'Oslo', 'INSERT', 1), (2, 'Oslo', 'INSERT', 2), (3, 'Lima', 'INSERT', 3))
        AS changes (customer_id, city, operation, change_number)
)
TO 'Files/shop/customers/2025-03-01.json';
