models:
  - name: order_lines
    description: One row for each product and day
    columns:
      - name: sku
        data_tests:
          - relationships:
              arguments: {to: ref('products'), field: sku}

  - name: product_sales
    description: Sales of each product
    columns:
      - name: sku
        data_tests: [unique, not_null]
      - name: revenue
        description: At today's prices

  - name: daily_sales
    description: Sales of each day
    columns:
      - name: order_date
        data_tests: [unique, not_null]
      - name: revenue
        description: At the prices that held when the day was loaded
