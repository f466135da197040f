-- Gold is a star. Primary and unique keys are enforced; foreign keys are recorded for BI tools.
CREATE TABLE gold.dim_date (
    date_key      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    calendar_date date NOT NULL UNIQUE,
    year          integer NOT NULL,
    quarter       integer NOT NULL,
    month         integer NOT NULL,
    is_weekend    boolean NOT NULL
);

CREATE TABLE gold.dim_customer (
    customer_key  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    email         text NOT NULL UNIQUE,
    customer_name text NOT NULL,
    country       text NOT NULL
);

CREATE TABLE gold.dim_product (
    product_key  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sku          text NOT NULL UNIQUE,
    product_name text NOT NULL,
    category     text NOT NULL
);

CREATE TABLE gold.fact_sales (
    order_number text NOT NULL,
    line_number  integer NOT NULL,
    date_key     bigint NOT NULL,
    customer_key bigint NOT NULL,
    product_key  bigint NOT NULL,
    quantity     integer NOT NULL,
    revenue      numeric(12, 2) NOT NULL,
    PRIMARY KEY (order_number, line_number),
    FOREIGN KEY (date_key) REFERENCES gold.dim_date (date_key),
    FOREIGN KEY (customer_key) REFERENCES gold.dim_customer (customer_key),
    FOREIGN KEY (product_key) REFERENCES gold.dim_product (product_key)
);
