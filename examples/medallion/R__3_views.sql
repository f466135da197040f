CREATE OR REPLACE VIEW gold.monthly_sales AS
SELECT d.year, d.month, p.category, sum(f.quantity) AS units, sum(f.revenue) AS revenue
FROM gold.fact_sales AS f
JOIN gold.dim_date AS d ON d.date_key = f.date_key
JOIN gold.dim_product AS p ON p.product_key = f.product_key
GROUP BY d.year, d.month, p.category;

-- The semantic model: each query computes these measures for its own groups, as in
-- SELECT country, MEASURE(average_order) FROM gold.sales_model GROUP BY country.
CREATE OR REPLACE VIEW gold.sales_model AS
SELECT d.calendar_date, d.year, d.quarter, d.month, d.is_weekend,
       c.country, c.customer_name, p.category, p.product_name,
       sum(f.revenue) AS MEASURE revenue,
       sum(f.quantity) AS MEASURE units,
       count(DISTINCT f.order_number) AS MEASURE orders,
       count(DISTINCT f.customer_key) AS MEASURE customers,
       round(revenue / nullif(orders, 0), 2) AS MEASURE average_order,
       round(100 * revenue / nullif(revenue AT (ALL), 0), 1) AS MEASURE revenue_percent
FROM gold.fact_sales AS f
JOIN gold.dim_date AS d ON d.date_key = f.date_key
JOIN gold.dim_customer AS c ON c.customer_key = f.customer_key
JOIN gold.dim_product AS p ON p.product_key = f.product_key;
