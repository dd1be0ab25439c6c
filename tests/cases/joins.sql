-- One statement a line, over the shop of tests/support/shop.py. Each equals PostgreSQL on the clipped tables.
SELECT count(*), count(DISTINCT id), count(id), avg(age) FROM people
SELECT count(*), sum(quantity), count(product_id), count(order_id) FROM items
SELECT late, count(*) FROM payments GROUP BY 1
SELECT kind, sum(amount), avg(age) FROM orders JOIN people ON people.id = person_id GROUP BY 1
SELECT age / 20, sum(quantity * amount) FROM people p, orders o, items i WHERE o.id = i.order_id AND p.id = o.person_id GROUP BY 1
SELECT name, count(*) FROM orders JOIN cities c ON city_id = c.id GROUP BY 1
SELECT name, size, count(*), count(c.id), sum(size) FROM orders LEFT JOIN cities c ON city_id = c.id GROUP BY 1, 2
SELECT name, count(*) FROM cities c RIGHT JOIN orders ON city_id = c.id GROUP BY 1
SELECT count(*) FROM orders JOIN cities c ON city_id = c.id
SELECT size, count(*) FROM orders JOIN cities c ON city_id = c.id GROUP BY 1
SELECT count(*) FROM orders LEFT JOIN cities c ON city_id = c.id WHERE c.name IS NULL
SELECT name, count(*) FROM orders LEFT JOIN cities c ON city_id = c.id AND size > 100 AND kind = 'web' GROUP BY 1
SELECT count(age), count(*), count(DISTINCT p.id) FROM orders LEFT JOIN people p ON p.id = person_id AND age > 50
SELECT c.name, count(*) FROM items LEFT JOIN products p ON p.id = product_id AND price > 10 LEFT JOIN cities c ON c.id = p.city_id GROUP BY 1
SELECT count(*) FROM items LEFT JOIN products p ON p.id = product_id AND price > 10 JOIN cities c ON c.id = p.city_id
SELECT p.name, sum(quantity * price) FROM items JOIN products p ON p.id = product_id WHERE p.name LIKE '%1' OR price > 20 GROUP BY 1
SELECT home.name, shop.name, count(*) FROM orders o JOIN people p ON p.id = person_id JOIN cities home ON home.id = p.city_id JOIN cities shop ON shop.id = o.city_id GROUP BY 1, 2
SELECT count(*) FROM orders o JOIN people p ON p.id = person_id AND p.city_id = o.city_id
SELECT p.city_id = o.city_id, count(*) FROM orders o JOIN people p ON p.id = person_id GROUP BY 1
SELECT count(*) FROM items, products p WHERE (p.id = product_id AND price < 5) OR (quantity = 2 AND product_id = p.id)
SELECT age > 40, count(*) FROM orders JOIN (SELECT id AS person_id, age FROM people WHERE age < 70) p USING (person_id) GROUP BY 1
SELECT sum(quantity) FROM items NATURAL JOIN orders AS o(order_id) WHERE kind = 'web'
WITH big AS (SELECT id, name AS city FROM cities WHERE size > 100) SELECT city, count(*) FROM people JOIN big ON big.id = city_id GROUP BY 1
SELECT count(*) FROM orders JOIN cities c ON c.id = city_id WHERE name IN (SELECT name FROM cities WHERE size < 300)
SELECT count(DISTINCT person_id), count(DISTINCT person_id) FILTER (WHERE amount > 90) FROM orders
SELECT quantity, count(DISTINCT person_id) FROM items JOIN orders o ON o.id = order_id GROUP BY ROLLUP (1)
SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders WHERE person_id = p.id AND amount > 95.5)
SELECT count(*) FROM people p WHERE NOT EXISTS (SELECT 1 FROM payments m WHERE p.id = m.person_id AND late)
SELECT count(*) FROM people WHERE id IN (SELECT person_id FROM orders JOIN items ON order_id = orders.id WHERE quantity = 5 AND kind = 'web')
SELECT count(*) FROM people WHERE id NOT IN (SELECT DISTINCT person_id FROM orders) OR age > 70
SELECT EXISTS (SELECT FROM orders WHERE person_id = p.id), avg(age), count(*) FILTER (WHERE id IN (SELECT person_id FROM payments)) FROM people p GROUP BY 1
SELECT kind, count(*) FROM orders o WHERE EXISTS (SELECT FROM items WHERE order_id = o.id AND quantity > 4) GROUP BY 1
SELECT count(*) FROM orders o WHERE EXISTS (SELECT FROM payments m WHERE m.person_id = o.person_id AND late)
SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders o WHERE person_id = p.id AND EXISTS (SELECT FROM items WHERE order_id = o.id AND quantity = 1))
SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders WHERE person_id = p.id AND kind = 'web') AND NOT EXISTS (SELECT FROM orders WHERE person_id = p.id AND kind = 'shop')
SELECT * FROM products ORDER BY id
SELECT c.name, size, n FROM cities c LEFT JOIN (SELECT c.name, count(*) AS n FROM people JOIN cities c ON c.id = city_id GROUP BY 1) t USING (name)
SELECT name, count(*) FROM orders o JOIN (SELECT id, age FROM people) p ON p.id = person_id LEFT JOIN cities c ON c.id = o.city_id AND p.age < 60 GROUP BY 1
SELECT count(*), count(*) FILTER (WHERE c.id IS NOT NULL) FROM orders LEFT JOIN cities c ON c.id = city_id AND size > 100 WHERE c.id IS NULL OR kind = 'web'
SELECT count(*) FROM people p WHERE EXISTS (SELECT 1 FROM payments WHERE person_id = p.id LIMIT 1)
SELECT count(*) FROM orders WHERE id IN (SELECT order_id FROM items WHERE quantity = 5)
SELECT count(*) FROM orders WHERE person_id = 4
SELECT count(*) FROM orders WHERE city_id IS NULL
SELECT count(*) FROM orders WHERE id = person_id
SELECT count(DISTINCT order_id) FROM items
SELECT count(DISTINCT person_id % 2) FROM orders
SELECT kind, count(DISTINCT amount), count(DISTINCT kind) FILTER (WHERE amount > 99) FROM orders GROUP BY ROLLUP (1)
SELECT quantity, count(DISTINCT product_id), count(DISTINCT o.id), count(DISTINCT kind) FROM items JOIN orders o ON o.id = order_id GROUP BY 1
SELECT late, count(DISTINCT age), count(DISTINCT (age / 10, late)) FROM payments JOIN people p ON p.id = person_id GROUP BY 1
SELECT count(DISTINCT c.name), count(DISTINCT size) FROM orders LEFT JOIN cities c ON c.id = city_id AND amount > 50
