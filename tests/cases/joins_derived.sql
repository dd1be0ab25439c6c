-- Derived tables, on tests/support/shop.py. With next to no noise, each equals PostgreSQL.
SELECT count(*) FROM orders FULL JOIN people p ON p.id = person_id
SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders WHERE person_id = p.id AND amount > age)
SELECT count(*) FROM orders o WHERE EXISTS (SELECT FROM orders x WHERE x.person_id = o.person_id)
SELECT count(c.*) FROM orders LEFT JOIN cities c ON c.id = city_id
SELECT count(*) FROM orders JOIN payments USING (person_id)
SELECT count(*) FROM people JOIN products USING (city_id)
SELECT kind, count(*) FROM people p LEFT JOIN orders ON person_id = p.id GROUP BY 1
SELECT c.name, count(age) FROM cities c LEFT JOIN people ON city_id = c.id GROUP BY 1
SELECT a.kind, b.kind, count(*) FROM orders a JOIN orders b USING (person_id) GROUP BY 1, 2
SELECT count(*) FROM items, products p WHERE p.id = product_id OR quantity = 1
SELECT n, count(*) FROM (SELECT count(*) AS n FROM orders GROUP BY person_id) AS each GROUP BY 1
SELECT most / 10, count(*) FROM (SELECT max(amount) AS most FROM orders GROUP BY person_id) AS each GROUP BY 1
SELECT before, count(*) FROM (SELECT lag(kind) OVER (PARTITION BY person_id ORDER BY id) AS before FROM orders) AS o GROUP BY 1
SELECT what, count(*) FROM (SELECT person_id, kind AS what FROM orders UNION SELECT person_id, 'paid' FROM payments) AS events GROUP BY 1
