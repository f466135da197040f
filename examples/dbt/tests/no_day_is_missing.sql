SELECT order_date FROM {{ ref('order_lines') }}
EXCEPT
SELECT order_date FROM {{ ref('daily_sales') }}
