-- Derived tables, on tests/support/chains.py. With next to no noise, each equals PostgreSQL.
SELECT count(*) FROM people WHERE EXISTS (SELECT FROM addresses a WHERE address_id = a.id)
SELECT count(*) FROM returns JOIN lines USING (order_id)
SELECT count(*) FROM returns r LEFT JOIN lines l ON l.order_id = r.order_id
SELECT count(*) FROM people JOIN addresses a ON a.id = address_id JOIN zones USING (code)
