snapshots:
  - name: price_history
    relation: ref('products')
    config:
      unique_key: sku
      strategy: check
      check_cols: [price]
