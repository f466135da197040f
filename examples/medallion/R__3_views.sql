CREATE OR REPLACE VIEW gold.monthly_sales AS
SELECT d.year, d.month, p.category, sum(f.quantity) AS units, sum(f.revenue) AS revenue
FROM gold.fact_sales AS f
JOIN gold.dim_date AS d ON d.date_key = f.date_key
JOIN gold.dim_product AS p ON p.product_key = f.product_key
GROUP BY d.year, d.month, p.category;
