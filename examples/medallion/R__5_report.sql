-- A page of charts, which the console draws again whenever gold changes.
CREATE OR REPLACE REPORT gold."Sales overview" AS '{"version": 1, "tiles": [
    {
        "title": "All years",
        "sql": "SELECT MEASURE(revenue) AS revenue, MEASURE(orders) AS orders, MEASURE(customers) AS customers FROM gold.sales_model",
        "chart": {"type": "number", "values": ["revenue", "orders", "customers"]},
        "wide": true
    },
    {
        "title": "Revenue by year and category",
        "sql": "SELECT year, category, MEASURE(revenue) AS revenue FROM gold.sales_model GROUP BY 1, 2 ORDER BY 1, 2",
        "chart": {"type": "bar", "x": "year", "values": ["revenue"], "series": "category", "stacked": true}
    },
    {
        "title": "Revenue by country",
        "sql": "SELECT country, MEASURE(revenue) AS revenue FROM gold.sales_model GROUP BY 1 ORDER BY 2 DESC",
        "chart": {"type": "pie", "x": "country", "values": ["revenue"]}
    },
    {
        "title": "Revenue by month",
        "sql": "SELECT make_date(year, month, 1) AS month, MEASURE(revenue) AS revenue FROM gold.sales_model GROUP BY 1 ORDER BY 1",
        "chart": {"type": "line", "x": "month", "values": ["revenue"]},
        "wide": true
    }
]}';
