-- Bronze to silver. Only lines that silver lacks are added, so this can run again whenever a file arrives.
MERGE INTO silver.sales AS t
USING (
    WITH cleaned AS (
        SELECT order_number, line_number, order_date,
               nullif(initcap(trim(customer_name)), '') AS customer_name,
               lower(email) AS email,
               country, sku, product_name,
               initcap(category) AS category,
               quantity, unit_price,
               coalesce(discount, 0) AS discount,
               input_file_name() AS source_file
        FROM read_files('Files/bronze/*.csv', format => 'csv', header => true, schema => '
            order_number text, line_number integer, order_date date, customer_name text, email text, country text,
            sku text, product_name text, category text, quantity integer, unit_price numeric(10, 2),
            discount numeric(3, 2)') AS bronze
        WHERE quantity > 0  -- A line with no quantity cannot be mended.
    ),
    numbered AS (
        -- Some lines were sent twice.
        SELECT *, row_number() OVER (PARTITION BY order_number, line_number ORDER BY source_file) AS sighting
        FROM cleaned
    )
    SELECT * FROM numbered WHERE sighting = 1
) AS s
ON t.order_number = s.order_number AND t.line_number = s.line_number
WHEN NOT MATCHED THEN
    INSERT (order_number, line_number, order_date, customer_name, email, country, sku, product_name, category,
            quantity, unit_price, discount, source_file, loaded_at)
    VALUES (s.order_number, s.line_number, s.order_date, s.customer_name, s.email, s.country, s.sku, s.product_name,
            s.category, s.quantity, s.unit_price, s.discount, s.source_file, current_timestamp);
