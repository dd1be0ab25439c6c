-- On config/shop.yaml: each way to come by a statement's groups, and the parts of one vector.
SELECT extract(dow FROM placed), count(*) FROM shop.orders GROUP BY 1
SELECT extract(hour FROM placed)::int / 6, freight > 10, count(*) FROM shop.orders GROUP BY 1, 2
SELECT CASE WHEN amount < 10 THEN 'small' WHEN amount < 100 THEN 'usual' END, count(*) FROM shop.payments GROUP BY 1
SELECT newsletter, count(*), stddev(height) FROM shop.profiles GROUP BY 1
SELECT upper(s.name), ci.country, sum(o.freight) FROM shop.orders o JOIN shop.stores s ON s.id = o.store_id LEFT JOIN shop.cities ci ON ci.id = s.city_id GROUP BY 1, 2
SELECT s.id, s.name, count(*) FROM shop.orders o JOIN shop.stores s ON s.id = o.store_id WHERE s.name < 'Store C' GROUP BY s.id
SELECT s.name, count(*) FROM shop.orders o LEFT JOIN shop.stores s ON s.id = o.store_id AND s.id > 2 GROUP BY 1
SELECT s.name, o.status, count(*) FROM shop.orders o JOIN shop.stores s ON s.id = o.store_id GROUP BY 1, 2
SELECT DISTINCT status FROM shop.orders
SELECT status FROM shop.orders GROUP BY 1 HAVING count(*) > 12000
SELECT coupon, count(*) FROM shop.orders WHERE coupon IS NULL OR coupon = 'VIP' GROUP BY 1
SELECT date_trunc('year', placed)::date, floor(freight::float8 / 1000), count(*) FROM shop.orders WHERE freight < 900 GROUP BY 1, 2
SELECT 100 * sum(CASE WHEN status = 'open' THEN freight ELSE 0 END) / sum(freight) FROM shop.orders
SELECT sum(freight), variance(freight), avg(freight) FILTER (WHERE status = 'open') FROM shop.orders
SELECT sum(-freight), sum(freight - 12) FROM shop.orders
SELECT count(*) FROM shop.customers c WHERE EXISTS (SELECT FROM shop.orders o WHERE o.customer_id = c.id AND o.freight > 30)
SELECT count(*), sum(freight), avg(freight) FROM shop.orders WHERE status = 'no such status'
SELECT status, count(*) FROM shop.orders WHERE false GROUP BY 1
SELECT (SELECT count(*) FROM shop.customers), (SELECT count(DISTINCT customer_id) FROM shop.tickets)
SELECT count(*) FROM (SELECT extract(hour FROM opened) FROM shop.tickets WHERE extract(hour FROM opened) < 3 GROUP BY 1) AS hours
SELECT 100 / extract(hour FROM opened), count(*) FROM shop.tickets WHERE extract(hour FROM opened) > 20 GROUP BY 1
SELECT 100 / extract(dow FROM opened), count(*) FROM shop.tickets WHERE to_char(opened, 'D') <> '1' GROUP BY 1
SELECT s, to_json(s) ->> 'name', s.*, count(*) FROM shop.orders JOIN shop.stores s ON s.id = store_id GROUP BY s.id
SELECT store_id, sum(freight) FILTER (WHERE store_id > 2), count(freight) FILTER (WHERE store_id > 2) FROM shop.orders GROUP BY 1
