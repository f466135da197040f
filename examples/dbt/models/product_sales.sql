{{ config(materialized='table') }}

SELECT sku, sum(quantity) AS units, sum(revenue)::numeric(12, 2) AS revenue
FROM {{ ref('order_lines') }}
GROUP BY sku
