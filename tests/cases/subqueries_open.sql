-- One noisy answer used by the next, with nothing declared. Each equals PostgreSQL.
SELECT count(*) FROM shop.payments WHERE amount > (SELECT round(avg(amount)) FROM shop.payments)
SELECT method, sum(amount - (SELECT round(avg(amount), 1) FROM shop.payments)) / 1e4 FROM shop.payments GROUP BY 1
SELECT status, count(*) FROM shop.orders WHERE store_id IN (SELECT store_id FROM shop.orders GROUP BY 1 ORDER BY count(*) DESC LIMIT 2) GROUP BY 1
SELECT CASE WHEN topic = ANY (ARRAY(SELECT topic FROM shop.tickets GROUP BY 1 ORDER BY count(*) DESC LIMIT 1)) THEN topic ELSE 'other' END, count(*) FROM shop.tickets GROUP BY 1
SELECT count(*) FROM shop.orders WHERE coupon NOT IN (SELECT coupon FROM shop.orders GROUP BY 1 ORDER BY count(*) DESC LIMIT 2)
SELECT count(*) FROM shop.orders WHERE status <> ALL (SELECT status FROM shop.orders GROUP BY 1 ORDER BY count(*) DESC LIMIT 1)
SELECT count(*) FROM shop.tickets WHERE topic IN (SELECT topic FROM shop.tickets GROUP BY 1 HAVING count(*) < 0)
SELECT count(*) FROM shop.tickets WHERE (topic, score) IN (SELECT topic, score FROM shop.tickets WHERE score > 0 GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2 LIMIT 3)
SELECT count(*) FROM shop.orders WHERE date_trunc('month', placed) = (SELECT date_trunc('month', placed) FROM shop.orders GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 1)
SELECT count(*) FROM shop.orders WHERE placed::date IN (SELECT placed::date FROM shop.orders WHERE placed >= '2024-12-25' GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 2)
SELECT count(*) FROM shop.tickets WHERE EXISTS (SELECT FROM shop.orders GROUP BY status HAVING count(*) > 100)
SELECT count(*) FROM shop.customers c WHERE EXISTS (SELECT FROM shop.payments p WHERE p.customer_id = c.id AND amount > 2 * (SELECT avg(amount) FROM shop.payments))
WITH big AS (SELECT * FROM shop.payments WHERE amount > (SELECT avg(amount) FROM shop.payments)) SELECT count(*) FROM big WHERE amount > (SELECT avg(amount) FROM big)
WITH wanted AS (SELECT id FROM shop.stores ORDER BY id LIMIT 2) SELECT count(*) FROM shop.orders WHERE store_id IN (SELECT id FROM wanted)
SELECT count(*) FROM shop.tickets WHERE score IN (SELECT id FROM shop.stores WHERE id < 3)
SELECT count(*) FROM shop.order_lines WHERE product_id IN (SELECT product_id FROM shop.order_lines GROUP BY 1 ORDER BY sum(quantity) DESC, 1 LIMIT 3)
SELECT count(*) FROM shop.order_lines WHERE price > (SELECT avg(id) FROM shop.products)
SELECT count(*) FROM shop.payments WHERE amount < ANY (SELECT avg(amount) FROM shop.payments GROUP BY method)
-- An aggregate over everyone, or over all who share a key
SELECT count(*) FROM (SELECT amount, avg(amount) OVER () AS mean FROM shop.payments WHERE method <> 'cash') AS t WHERE amount > mean
WITH p AS (SELECT * FROM shop.payments WHERE amount > 0), z AS (SELECT method, (amount - avg(amount) OVER w) / stddev(amount) OVER w AS z FROM p WINDOW w AS ()) SELECT method, count(*) FROM z WHERE z > 2 GROUP BY 1
SELECT count(*) FROM (WITH p AS (SELECT amount FROM shop.payments) SELECT amount > avg(amount) OVER () AS above FROM p) AS t WHERE above
SELECT method, round(sum(share), 3) FROM (SELECT method, amount / sum(amount) OVER () AS share FROM shop.payments) AS t GROUP BY 1
SELECT method, count(*) FROM (SELECT method, amount > avg(amount) OVER (PARTITION BY method) AS above FROM shop.payments) AS t WHERE above GROUP BY 1
SELECT count(*) FROM (SELECT count(*) FILTER (WHERE status = 'open') OVER (PARTITION BY coupon, store_id ORDER BY placed ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS n FROM shop.orders) AS t WHERE n > 300
SELECT count(*) FROM shop.tickets t WHERE opened::date - date '2024-06-01' BETWEEN 0 AND 20 AND score > (SELECT avg(score) FROM shop.tickets u WHERE u.topic = t.topic)
SELECT count(*) FROM shop.orders o WHERE placed::date = '2024-06-03' AND (SELECT count(*) + 1 FROM shop.tickets WHERE o.store_id + 2 = score AND topic = 'login') = 1
SELECT count(*) FROM shop.orders o WHERE placed::date = '2024-06-03' AND (SELECT count(*) FROM shop.orders p WHERE p.coupon = o.coupon) < 5000
-- With each person's own aggregates and windows, and with results that are searched for
SELECT count(*) FROM (SELECT total > avg(total) OVER () AS above FROM (SELECT sum(amount) AS total FROM shop.payments GROUP BY customer_id) AS t) AS u WHERE above
SELECT count(*) FROM (SELECT amount > avg(amount) OVER () AS above, row_number() OVER (PARTITION BY customer_id ORDER BY paid, amount) AS n FROM shop.payments) AS t WHERE above AND n = 1
SELECT count(*) FROM shop.tickets WHERE score > (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY score) FROM shop.tickets)
