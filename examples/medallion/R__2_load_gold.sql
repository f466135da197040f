-- Silver to gold. As a migration this is one transaction, so no reader sees facts without their dimensions.
MERGE INTO gold.dim_date AS t
USING (SELECT DISTINCT order_date FROM silver.sales) AS s
ON t.calendar_date = s.order_date
WHEN NOT MATCHED THEN
    INSERT (calendar_date, year, quarter, month, is_weekend)
    VALUES (s.order_date, extract(year FROM s.order_date), extract(quarter FROM s.order_date),
            extract(month FROM s.order_date), extract(isodow FROM s.order_date) > 5);

-- A line with a blank name takes the name from the customer's other lines.
MERGE INTO gold.dim_customer AS t
USING (
    SELECT email, coalesce(max(customer_name), 'Unknown') AS customer_name, max(country) AS country
    FROM silver.sales
    GROUP BY email
) AS s
ON t.email = s.email
WHEN MATCHED AND (t.customer_name <> s.customer_name OR t.country <> s.country) THEN
    UPDATE SET customer_name = s.customer_name, country = s.country
WHEN NOT MATCHED THEN
    INSERT (email, customer_name, country) VALUES (s.email, s.customer_name, s.country);

MERGE INTO gold.dim_product AS t
USING (SELECT sku, max(product_name) AS product_name, max(category) AS category FROM silver.sales GROUP BY sku) AS s
ON t.sku = s.sku
WHEN MATCHED AND (t.product_name <> s.product_name OR t.category <> s.category) THEN
    UPDATE SET product_name = s.product_name, category = s.category
WHEN NOT MATCHED THEN
    INSERT (sku, product_name, category) VALUES (s.sku, s.product_name, s.category);

MERGE INTO gold.fact_sales AS t
USING (
    SELECT l.order_number, l.line_number, d.date_key, c.customer_key, p.product_key, l.quantity,
           round(l.quantity * l.unit_price * (1 - l.discount), 2) AS revenue
    FROM silver.sales AS l
    JOIN gold.dim_date AS d ON d.calendar_date = l.order_date
    JOIN gold.dim_customer AS c ON c.email = l.email
    JOIN gold.dim_product AS p ON p.sku = l.sku
) AS s
ON t.order_number = s.order_number AND t.line_number = s.line_number
WHEN NOT MATCHED THEN
    INSERT (order_number, line_number, date_key, customer_key, product_key, quantity, revenue)
    VALUES (s.order_number, s.line_number, s.date_key, s.customer_key, s.product_key, s.quantity, s.revenue);
