CREATE TABLE cities (id int PRIMARY KEY, name text NOT NULL, size int, mayor text);
CREATE TABLE products (id int PRIMARY KEY, name varchar(20), price numeric(6, 2) NOT NULL);
CREATE TABLE people (id int PRIMARY KEY, age int, member boolean NOT NULL, city_id int);
CREATE TABLE orders (id bigint PRIMARY KEY, person_id int, amount numeric(6, 2), channel text NOT NULL);
CREATE TABLE items (order_id bigint, product_id int, quantity int NOT NULL);
CREATE TABLE payments (person_id int NOT NULL, late boolean);
INSERT INTO cities SELECT i, 'city ' || i, i * 100, 'unlisted' FROM generate_series(1, 3) i;
INSERT INTO products SELECT i, 'product ' || i % 3, i * 1.25 FROM generate_series(1, 6) i;
INSERT INTO people SELECT i, 18 + i * 7 % 65, i % 3 = 0, nullif(i % 5, 0) FROM generate_series(1, 1000) i;
INSERT INTO orders
SELECT i, nullif(i * i % 1009, 1), i * 37 % 13000 / 100.0 - 25, CASE i % 3 WHEN 0 THEN 'web' ELSE 'shop' END
FROM generate_series(1, 2000) i;
INSERT INTO items SELECT i * 13 % 2050, nullif(i % 8, 3), 1 + i % 5 FROM generate_series(1, 3000) i;
INSERT INTO payments SELECT i * 3 % 700, i % 4 = 0 FROM generate_series(1, 1500) i;
UPDATE payments SET late = true WHERE person_id % 5 = 0;
