-- On config/shop.yaml. With next to no noise, each equals PostgreSQL.
SELECT min(freight), max(freight), min(placed), max(shipped) FROM shop.orders
SELECT min(born), max(born), max(joined::date), min(extract(year FROM born)), count(*) FROM shop.customers
SELECT min(height), percentile_cont(0.5) WITHIN GROUP (ORDER BY height), percentile_disc(0.9) WITHIN GROUP (ORDER BY height DESC) FROM shop.profiles
SELECT method, percentile_cont(ARRAY[0, 0.25, NULL, 0.5, 1]) WITHIN GROUP (ORDER BY amount), max(amount) FILTER (WHERE paid < '2023-06-01') FROM shop.payments GROUP BY 1
SELECT topic, min(opened), percentile_disc(0.37) WITHIN GROUP (ORDER BY opened), avg(score), max(score) FROM shop.tickets GROUP BY ROLLUP (1)
SELECT max(opened::time), min(-score), max(ln(score + 1.0)), min(score * 1e-9::float8) FROM shop.tickets
SELECT max(shipped - placed), percentile_cont(0.31) WITHIN GROUP (ORDER BY shipped - placed), min(placed - shipped) FROM shop.orders WHERE store_id = 6
SELECT newsletter, max(height * 2), bool_or(height > 199.9), bool_and(height > 150), every(height > 160) FROM shop.profiles GROUP BY 1
SELECT s.name, max(o.freight) FROM shop.orders o JOIN shop.stores s ON s.id = o.store_id WHERE s.id IN (5, 6) GROUP BY 1
SELECT topic, mode() WITHIN GROUP (ORDER BY score), mode() WITHIN GROUP (ORDER BY opened::date DESC) FILTER (WHERE score > 1) FROM shop.tickets GROUP BY 1
SELECT mode() WITHIN GROUP (ORDER BY topic), min(topic COLLATE "C"), percentile_disc(0.8) WITHIN GROUP (ORDER BY topic COLLATE "C") FROM shop.tickets
SELECT min(score), percentile_cont(0.5) WITHIN GROUP (ORDER BY score), mode() WITHIN GROUP (ORDER BY score) FROM shop.tickets WHERE score > 1000
SELECT max(CASE WHEN score = 1 THEN 'NaN' ELSE score::float8 END), min(CASE WHEN score = 1 THEN '-Infinity' ELSE score::float8 END), max(CASE WHEN score = 2 THEN 'infinity' ELSE opened END)::text, min(CASE WHEN score = 2 THEN '-infinity' ELSE opened::date END)::text FROM shop.tickets
SELECT count(*) FROM shop.tickets WHERE opened > (SELECT max(opened) - interval '30 days' FROM shop.tickets)
SELECT topic FROM shop.tickets GROUP BY 1 ORDER BY percentile_cont(0.5) WITHIN GROUP (ORDER BY extract(epoch FROM opened)) LIMIT 2
SELECT max(n), percentile_cont(0.9) WITHIN GROUP (ORDER BY n), mode() WITHIN GROUP (ORDER BY n) FROM (SELECT customer_id, count(*) AS n FROM shop.tickets GROUP BY 1) AS each
SELECT max(age(date '2025-01-01', born)) > interval '79 years', extract(year FROM min(age(date '2025-01-01', born))) FROM shop.customers
