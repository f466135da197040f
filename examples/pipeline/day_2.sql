-- The second day's files: 30 more orders, and changes that are out of order. Customer 1 moves to Rome and then to
-- Lima, and customer 2 leaves.

COPY (
    SELECT n AS order_id, 1 + n % 3 AS customer_id, DATE '2025-03-02' AS ordered_on, 20.00 AS amount
    FROM generate_series(91, 120) AS orders (n)
)
TO 'Files/shop/orders/2025-03-02.csv';

COPY (
    SELECT * FROM (VALUES (1, 'Lima', 'UPDATE', 6), (2, NULL, 'DELETE', 5), (1, 'Rome', 'UPDATE', 4))
        AS changes (customer_id, city, operation, change_number)
)
TO 'Files/shop/customers/2025-03-02.json';
