{{ config(materialized='incremental', incremental_strategy='merge', unique_key='order_date') }}

SELECT order_date, sum(revenue)::numeric(12, 2) AS revenue
FROM {{ ref('order_lines') }}
{% if is_incremental() %}
-- The last day is read again, since it may have been loaded before it ended.
WHERE order_date >= (SELECT coalesce(max(order_date), DATE '1900-01-01') FROM {{ this }})
{% endif %}
GROUP BY order_date
