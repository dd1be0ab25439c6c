-- One statement a line, on tests/support/chains.py. With next to no noise, each equals PostgreSQL.
-- Composite keys
SELECT count(*) FROM returns
SELECT damaged, sum(quantity) FROM returns JOIN lines USING (order_id, line) GROUP BY 1
SELECT sum(quantity) FROM lines l, returns r WHERE l.line = r.line AND r.order_id = l.order_id
SELECT sum(quantity) FROM returns r JOIN lines l ON (l.order_id, l.line) = (r.order_id, r.line)
SELECT count(*), count(quantity) FROM returns r LEFT JOIN lines l ON l.order_id = r.order_id AND quantity > 2 AND l.line = r.line
SELECT kind, count(DISTINCT person_id) FROM returns NATURAL JOIN lines JOIN orders o ON o.id = order_id GROUP BY 1
SELECT kind, count(*) FROM returns r JOIN orders o ON o.id = r.order_id GROUP BY 1
SELECT count(*) FROM lines l WHERE EXISTS (SELECT FROM returns r WHERE r.order_id = l.order_id AND r.line = l.line AND damaged)
SELECT count(*) FROM lines l WHERE NOT EXISTS (SELECT FROM returns r WHERE (r.line, r.order_id) = (l.line, l.order_id))
SELECT count(*) FROM lines WHERE (order_id, line) IN (SELECT order_id, line FROM returns)
SELECT count(*) FROM lines l WHERE line IN (SELECT line FROM returns r WHERE r.order_id = l.order_id)
SELECT count(*) FROM lines WHERE order_id NOT IN (SELECT order_id FROM returns WHERE damaged)
-- Several chains
SELECT count(*), count(order_id), count(DISTINCT person_id), count(DISTINCT signer_id) FROM payments
SELECT count(*) FROM payments JOIN orders o ON o.id = order_id
SELECT kind, count(*), sum(weight) FROM payments JOIN orders o ON o.id = order_id GROUP BY 1
SELECT weight, count(*) FROM payments JOIN orders o ON o.id = order_id GROUP BY 1
SELECT weight, count(*), count(o.id), count(o.person_id) FROM payments LEFT JOIN orders o ON o.id = order_id GROUP BY 1
SELECT count(*) FROM payments LEFT JOIN orders o ON o.id = order_id WHERE o.id IS NULL
SELECT count(DISTINCT o.person_id) FROM payments JOIN orders o ON o.id = order_id WHERE late
SELECT count(DISTINCT o.person_id) FROM payments LEFT JOIN orders o ON o.id = order_id AND weight > 6
SELECT count(DISTINCT p.id), sum(age) FROM payments JOIN orders o ON o.id = order_id JOIN people p ON p.id = o.person_id
SELECT sum(age + weight) FROM payments m, orders o, people p WHERE o.id = order_id AND p.id = m.person_id AND p.id = o.person_id
SELECT count(*), count(age), count(DISTINCT p.id) FROM payments LEFT JOIN people p ON p.id = signer_id
SELECT quantity, count(*) FROM payments LEFT JOIN lines USING (order_id, line) GROUP BY 1
SELECT kind, sum(quantity) FROM payments JOIN lines USING (order_id, line) JOIN orders o ON o.id = order_id GROUP BY 1
SELECT count(*), count(weight) FROM payments m LEFT JOIN lines l USING (order_id, line) LEFT JOIN orders o ON o.id = l.order_id
SELECT kind, count(*) FROM people LEFT JOIN orders o ON o.id = last_order GROUP BY 1
SELECT count(*) FROM orders o JOIN people p ON p.id = person_id AND o.id = last_order
SELECT count(*) FROM orders o WHERE EXISTS (SELECT FROM payments WHERE order_id = o.id AND late)
SELECT count(*) FROM people p WHERE NOT EXISTS (SELECT FROM payments WHERE signer_id = p.id AND late)
SELECT count(*) FROM lines l WHERE EXISTS (SELECT FROM payments m WHERE m.order_id = l.order_id AND m.line = l.line)
SELECT count(*) FROM payments m LEFT JOIN lines l USING (order_id, line) WHERE EXISTS (SELECT FROM returns r WHERE r.order_id = l.order_id)
-- Tables without a chain
SELECT count(*), count(DISTINCT p.id) FROM people p JOIN addresses a ON a.id = address_id
SELECT floor, count(*) FROM addresses a JOIN people ON a.id = address_id GROUP BY 1
SELECT floor, count(*), count(a.id) FROM people LEFT JOIN addresses a ON a.id = address_id GROUP BY 1
SELECT count(*) FROM addresses a RIGHT JOIN people ON a.id = address_id WHERE a.id IS NULL
SELECT z.name, count(*) FROM people JOIN addresses a ON a.id = address_id JOIN zones z USING (country, code) GROUP BY 1
SELECT z.name, count(*) FROM people LEFT JOIN addresses a ON a.id = address_id AND floor > 1 LEFT JOIN zones z USING (country, code) GROUP BY 1
SELECT tall, sum(weight) FROM orders JOIN addresses a ON a.id = ship_to JOIN buildings b ON b.id = building_id GROUP BY 1
SELECT count(*) FROM orders JOIN people p ON p.id = person_id JOIN addresses a ON a.id = ship_to AND a.id = address_id
SELECT count(*) FROM orders JOIN people p ON p.id = person_id JOIN addresses a ON a.id = ship_to JOIN addresses home ON home.id = address_id WHERE a.floor > home.floor
SELECT sum(floor) FROM payments JOIN orders o ON o.id = order_id JOIN addresses a ON a.id = ship_to
SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders JOIN addresses a ON a.id = ship_to WHERE person_id = p.id AND floor = 4)
