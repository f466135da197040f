-- Silver holds each order line once, typed and cleaned.
CREATE TABLE silver.sales (
    order_number  text NOT NULL,
    line_number   integer NOT NULL,
    order_date    date NOT NULL,
    customer_name text,
    email         text NOT NULL,
    country       text NOT NULL,
    sku           text NOT NULL,
    product_name  text NOT NULL,
    category      text NOT NULL,
    quantity      integer NOT NULL CHECK (quantity > 0),
    unit_price    numeric(10, 2) NOT NULL,
    discount      numeric(3, 2) NOT NULL,
    source_file   text NOT NULL,
    loaded_at     timestamptz NOT NULL,
    PRIMARY KEY (order_number, line_number)
);
