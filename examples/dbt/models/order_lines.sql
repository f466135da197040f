{{ config(materialized='view') }}

-- Stands in for a source: on day n, each product sells n units.
SELECT DATE '2023-12-31' + n AS order_date, p.sku, n AS quantity, n * p.price AS revenue
FROM generate_series(1, {{ var('days') }}) AS days (n)
CROSS JOIN {{ ref('products') }} AS p
