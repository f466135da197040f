name: shop
profile: lakewire

flags:
  send_anonymous_usage_stats: false

vars:
  days: 10

seeds:
  shop:
    products:
      +column_types: {price: "numeric(10, 2)"}

models:
  shop:
    +persist_docs: {relation: true, columns: true}
