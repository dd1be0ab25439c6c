-- Public rows, joined in any way
SELECT k.name, count(DISTINCT l.order_id) FROM shop.categories k, shop.product_categories pc, shop.order_lines l WHERE k.id = pc.category_id AND pc.product_id = l.product_id AND k.id < 4 GROUP BY 1
SELECT s.name, n, count(*) FROM shop.orders o JOIN shop.stores s ON s.id <= o.store_id CROSS JOIN generate_series(1, 2) n WHERE s.id > 3 GROUP BY 1, 2
SELECT v.label, count(*) FROM shop.tickets t LEFT JOIN (VALUES (1, 'low'), (1, 'poor'), (5, 'top')) v (score, label) ON v.score = t.score GROUP BY 1
SELECT md5(s.name) < '8', count(*) FROM shop.orders o JOIN (SELECT * FROM shop.stores ORDER BY name LIMIT 4) s ON s.id = o.store_id GROUP BY 1
SELECT count(*) FROM shop.order_lines l WHERE EXISTS (SELECT FROM shop.product_categories pc WHERE pc.product_id = l.product_id AND pc.category_id = 2) AND quantity > 7
SELECT (SELECT name FROM shop.stores s WHERE s.id = o.store_id), count(*) FROM shop.orders o WHERE status = 'cancelled' GROUP BY 1
SELECT count(*) FROM shop.orders o LEFT JOIN (shop.stores s JOIN shop.cities c ON c.id = s.city_id AND c.id < 3) ON s.id = o.store_id WHERE c.name IS NULL
SELECT x.what, sum(x.amount) FROM shop.orders o, LATERAL (VALUES ('freight', o.freight), ('one', 1)) x (what, amount) GROUP BY 1
SELECT extract(year FROM t), count(*) FROM shop.orders o, unnest(ARRAY[o.placed, o.shipped]) t GROUP BY 1
WITH RECURSIVE n AS (SELECT 1 AS i UNION ALL SELECT i + 1 FROM n WHERE i < 5) SELECT i, count(*) FROM shop.tickets JOIN n ON score >= i GROUP BY 1
-- From the public side
SELECT s.name, count(o.id), sum(o.freight), avg(o.freight) FROM shop.stores s LEFT JOIN shop.orders o ON o.store_id = s.id AND o.store_id < 4 GROUP BY s.id
SELECT c.country, count(DISTINCT o.customer_id), coalesce(sum(l.quantity), 0) FROM shop.cities c LEFT JOIN shop.stores s ON s.city_id = c.id LEFT JOIN shop.orders o ON o.store_id = s.id AND o.status = 'cancelled' LEFT JOIN shop.order_lines l ON l.order_id = o.id GROUP BY ROLLUP (1)
SELECT n, sum(CASE WHEN t.topic = 'refund' THEN 1 ELSE 0 END), count(*) FILTER (WHERE t.score > 0) FROM shop.tickets t RIGHT JOIN generate_series(0, 7) n ON t.score = n WHERE n <> 3 GROUP BY 1
SELECT c.country, count(DISTINCT s.id), max(s.name), count(o.id) FROM shop.cities c LEFT JOIN shop.stores s ON s.city_id = c.id LEFT JOIN shop.orders o ON o.store_id = s.id GROUP BY 1
SELECT count(t.id) FROM generate_series(4, 7) n LEFT JOIN shop.tickets t ON t.score = n
-- Outer joins between a person's tables
SELECT count(*) FROM shop.customers c LEFT JOIN shop.orders o ON o.customer_id = c.id AND o.status = 'cancelled' WHERE o.id IS NULL
SELECT c.segment, count(*), count(o.id), count(p.amount) FROM shop.customers c LEFT JOIN shop.orders o ON o.customer_id = c.id AND o.freight > 20 LEFT JOIN shop.payments p ON p.order_id = o.id GROUP BY 1
SELECT o.customer_id IS NULL, t.customer_id IS NULL, count(*) FROM (SELECT DISTINCT customer_id FROM shop.orders WHERE status = 'cancelled') o FULL JOIN (SELECT DISTINCT customer_id FROM shop.tickets) t ON t.customer_id = o.customer_id GROUP BY 1, 2
SELECT avg(n) FROM (SELECT customer_id, count(*) AS n FROM shop.tickets FULL JOIN (SELECT customer_id FROM shop.orders WHERE freight > 25) o USING (customer_id) GROUP BY 1) AS each
SELECT count(*), count(x.one) FROM shop.customers c LEFT JOIN (SELECT customer_id, 1 AS one FROM shop.tickets WHERE score = 1) x ON x.customer_id = c.id
SELECT ci.country, count(*), count(t.id) FROM shop.customers c JOIN shop.addresses a ON a.id = c.address_id JOIN shop.cities ci ON ci.id = a.city_id LEFT JOIN shop.tickets t ON t.customer_id = c.id GROUP BY 1
-- Each person's aggregates
SELECT segment, avg(n), max(n) > 3 FROM (SELECT c.id, c.segment, count(t.id) AS n FROM shop.customers c LEFT JOIN shop.tickets t ON t.customer_id = c.id GROUP BY c.id) AS each GROUP BY 1
SELECT CASE WHEN spent > 1000 THEN 'gold' WHEN spent > 200 THEN 'silver' ELSE 'plain' END, count(*), sum(spent) FROM (SELECT sum(amount) AS spent FROM shop.payments GROUP BY customer_id) AS each GROUP BY 1
SELECT sum(kinds), avg(middle), avg(spread), count(*) FILTER (WHERE always) FROM (SELECT count(DISTINCT status) AS kinds, percentile_cont(0.5) WITHIN GROUP (ORDER BY freight) AS middle, stddev(freight) AS spread, bool_and(coupon IS NULL) AS always FROM shop.orders GROUP BY customer_id) AS each
SELECT usual, count(*) FROM (SELECT mode() WITHIN GROUP (ORDER BY method) AS usual FROM shop.payments GROUP BY customer_id) AS each GROUP BY 1
SELECT path, count(*) FROM (SELECT string_agg(DISTINCT topic, ', ' ORDER BY topic) AS path FROM shop.tickets GROUP BY customer_id HAVING count(DISTINCT topic) < 3) AS each GROUP BY 1
SELECT topics[1], count(*), sum(array_length(topics, 1)), count(*) FILTER (WHERE 'refund' = ANY (topics)) FROM (SELECT array_agg(topic ORDER BY opened, id) AS topics FROM shop.tickets GROUP BY customer_id) AS each GROUP BY 1
SELECT count(*) FROM (SELECT array_agg(DISTINCT status) AS seen FROM shop.orders GROUP BY customer_id) AS each WHERE seen @> ARRAY['cancelled'] AND cardinality(seen) > 2 AND array_to_string(seen, ',') LIKE 'c%'
SELECT avg(extract(epoch FROM waited)) / 3600, avg(extract(day FROM span)) FROM (SELECT avg(shipped - placed) AS waited, max(placed) - min(placed) AS span FROM shop.orders GROUP BY customer_id) AS each
SELECT avg(items), avg(baskets) FROM (SELECT customer_id, avg(n) AS items, count(*) AS baskets FROM (SELECT o.customer_id, o.id, count(*) AS n FROM shop.orders o JOIN shop.order_lines l ON l.order_id = o.id GROUP BY 1, 2) AS b GROUP BY 1) AS each
SELECT count(*) FROM shop.orders o JOIN (SELECT order_id, sum(amount) AS paid FROM shop.payments GROUP BY 1) p ON p.order_id = o.id WHERE paid > 10 * freight
SELECT o.status, count(*) FROM shop.orders o JOIN (SELECT min(id) AS first FROM shop.orders GROUP BY customer_id) f ON f.first = o.id GROUP BY 1
SELECT month, avg(n) FROM (SELECT date_trunc('year', placed) AS month, customer_id, count(*) AS n FROM shop.orders GROUP BY 1, 2) AS each GROUP BY 1
SELECT avg(r) FROM (SELECT corr(freight, store_id) AS r FROM shop.orders GROUP BY customer_id HAVING count(*) > 5) AS each
SELECT avg(h) FROM (SELECT sum(p.height::float8 * t.score) AS h FROM shop.profiles p JOIN shop.tickets t USING (customer_id) GROUP BY customer_id) AS each
-- Windows
SELECT least(n, 4), count(*), avg(freight) FROM (SELECT freight, row_number() OVER (PARTITION BY customer_id ORDER BY placed, id) AS n FROM shop.orders) AS numbered GROUP BY 1
SELECT before, status, count(*) FROM (SELECT status, lag(status, 1, 'none') OVER (PARTITION BY customer_id ORDER BY placed, id) AS before FROM shop.orders) AS steps WHERE before IN ('none', 'cancelled') GROUP BY 1, 2
SELECT avg(so_far), avg(lately), avg(to_come), avg(share) FROM (SELECT sum(score) OVER w AS so_far, avg(score) OVER (w ROWS 2 PRECEDING) AS lately, max(score) OVER (w ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING) AS to_come, score * 1.0 / sum(score) OVER (PARTITION BY customer_id) AS share FROM shop.tickets WINDOW w AS (PARTITION BY customer_id ORDER BY opened, id)) AS running
SELECT first, count(*), avg(r), avg(d), avg(half), avg(last) FROM (SELECT first_value(topic) OVER (PARTITION BY customer_id ORDER BY opened, id) AS first, last_value(score) OVER (PARTITION BY customer_id ORDER BY id) AS last, rank() OVER (PARTITION BY customer_id ORDER BY score) AS r, dense_rank() OVER (PARTITION BY customer_id ORDER BY score DESC) AS d, ntile(2) OVER (PARTITION BY customer_id ORDER BY id) AS half FROM shop.tickets) AS ranked GROUP BY 1
SELECT store_id, count(*) FROM (SELECT store_id, rank() OVER (PARTITION BY customer_id ORDER BY count(*) DESC) AS r FROM shop.orders GROUP BY customer_id, store_id) AS liked WHERE r = 1 GROUP BY 1
SELECT avg(recent), avg(near), avg(alike), avg(beside) FROM (SELECT count(*) OVER (PARTITION BY customer_id ORDER BY opened RANGE interval '30 days' PRECEDING) AS recent, sum(score / 3.0) OVER (PARTITION BY customer_id ORDER BY opened::date DESC RANGE BETWEEN '1 month' PRECEDING AND '2 days' FOLLOWING) AS near, count(*) OVER (PARTITION BY customer_id ORDER BY score RANGE BETWEEN 1 PRECEDING AND 1 FOLLOWING) AS alike, avg(score) OVER (PARTITION BY customer_id ORDER BY topic GROUPS 1 PRECEDING) AS beside FROM shop.tickets) AS t
-- Correlated subqueries
SELECT count(*) FROM shop.orders o WHERE freight > (SELECT avg(freight) FROM shop.orders e WHERE e.customer_id = o.customer_id)
SELECT count(*) FROM shop.orders o WHERE NOT EXISTS (SELECT FROM shop.orders e WHERE e.customer_id = o.customer_id AND e.placed < o.placed)
SELECT avg((SELECT count(*) FROM shop.tickets t WHERE t.customer_id = c.id)), sum((SELECT count(*) + 1 FROM shop.tickets t WHERE t.customer_id = c.id AND t.opened > c.joined + interval '400 days')) FROM shop.customers c
SELECT (SELECT topic FROM shop.tickets t WHERE t.customer_id = c.id ORDER BY opened DESC, id LIMIT 1), count(*) FROM shop.customers c GROUP BY 1
SELECT l.topic, count(*) FROM shop.customers c LEFT JOIN LATERAL (SELECT topic FROM shop.tickets t WHERE t.customer_id = c.id ORDER BY id LIMIT 2 OFFSET 1) l ON true GROUP BY 1
SELECT t.topic, avg(b.n) FROM shop.tickets t, LATERAL (SELECT count(*) AS n FROM shop.orders o WHERE o.customer_id = t.customer_id AND o.placed < t.opened) b GROUP BY 1
SELECT count(*) FROM shop.tickets t JOIN LATERAL (SELECT status, count(*) AS n FROM shop.orders o WHERE o.customer_id = t.customer_id AND o.placed > t.opened GROUP BY 1 HAVING count(*) > t.score) b ON b.status <> 'cancelled'
SELECT count(*) FROM shop.customers c WHERE id IN (SELECT customer_id FROM shop.orders GROUP BY 1 HAVING count(*) > 5) AND id NOT IN (SELECT customer_id FROM shop.tickets GROUP BY 1 HAVING min(score) < 2)
SELECT status, count(*) FROM shop.orders WHERE (customer_id, placed) IN (SELECT customer_id, max(placed) FROM shop.orders GROUP BY 1) GROUP BY 1
SELECT 3 < ALL (SELECT score FROM shop.tickets t WHERE t.customer_id = c.id), 'refund' IN (SELECT topic FROM shop.tickets t WHERE t.customer_id = c.id), count(*) FROM shop.customers c GROUP BY 1, 2
SELECT count(*) FROM shop.orders o WHERE o.id IN (SELECT order_id FROM shop.payments p WHERE p.amount < o.freight * 3)
SELECT count(*) FROM shop.customers c WHERE EXISTS (SELECT FROM shop.tickets t WHERE t.customer_id = c.id AND NOT EXISTS (SELECT FROM shop.orders o WHERE o.customer_id = c.id AND o.placed > t.opened))
SELECT count(*) FROM shop.customers c WHERE EXISTS (SELECT FROM shop.tickets t WHERE t.customer_id = c.id HAVING count(*) < 2)
SELECT d.late, count(*) FROM shop.orders o, LATERAL (SELECT shipped - placed > interval '3 days' AS late) d GROUP BY 1
-- Set operations
SELECT count(*) FROM (SELECT customer_id FROM shop.orders WHERE status = 'cancelled' INTERSECT SELECT customer_id FROM shop.tickets) AS both_
SELECT count(*) FROM (SELECT id FROM shop.customers EXCEPT SELECT customer_id FROM shop.orders EXCEPT SELECT customer_id FROM shop.tickets) AS neither
SELECT day, count(*) FROM (SELECT customer_id, extract(dow FROM placed) AS day FROM shop.orders WHERE freight > 20 UNION SELECT customer_id, extract(dow FROM opened) FROM shop.tickets) AS active GROUP BY 1
SELECT sum(amount), count(*) FROM (SELECT freight AS amount FROM shop.orders UNION ALL SELECT -score FROM shop.tickets) AS all_
SELECT next, count(*) FROM (SELECT kind, lead(kind) OVER (PARTITION BY customer_id ORDER BY at, kind) AS next FROM (SELECT customer_id, placed AS at, 'order' AS kind FROM shop.orders UNION ALL SELECT customer_id, opened, 'ticket' FROM shop.tickets) AS events) AS funnel WHERE kind = 'ticket' GROUP BY 1
SELECT a.product_id < 100, count(*) FROM shop.order_lines a JOIN shop.order_lines b ON a.order_id = b.order_id AND a.line < b.line WHERE a.quantity > 7 GROUP BY 1
-- An aggregate of many people, for each outer row
SELECT s.name, (SELECT count(*) FROM shop.orders o WHERE o.store_id = s.id AND o.store_id < 5) FROM shop.stores s
SELECT s.name, x.* FROM shop.stores s, LATERAL (SELECT count(*), sum(freight) FROM shop.orders o WHERE o.store_id = s.id AND o.store_id < 5) x WHERE s.id > 2
SELECT n, (SELECT count(*) FROM shop.tickets WHERE score <= n) FROM generate_series(0, 5) n
WITH n AS (SELECT o.store_id, count(*) AS orders FROM shop.orders o JOIN shop.tickets t USING (customer_id) GROUP BY 1) SELECT n.store_id, n.orders, count(*) FROM n JOIN shop.orders o USING (store_id) GROUP BY 1, 2
SELECT p.name, c.name, sum(l.quantity) FROM shop.returns r JOIN shop.order_lines l USING (order_id, line) JOIN shop.product_categories pc USING (product_id) LEFT JOIN shop.products p ON p.id = pc.product_id LEFT JOIN shop.categories c ON c.id = pc.category_id AND c.name <> 'Toys' GROUP BY 1, 2
SELECT s.name, ci.country, count(*) FROM shop.tickets t LEFT JOIN shop.stores s ON s.id = t.score + 3 LEFT JOIN shop.cities ci ON ci.id = s.city_id AND ci.country <> 'NO' GROUP BY 1, 2
SELECT p.list_price > 9, q.list_price > 9, count(*) FROM shop.order_lines a JOIN shop.order_lines b ON a.order_id = b.order_id AND a.product_id < b.product_id JOIN shop.products p ON p.id = a.product_id JOIN shop.products q ON q.id = b.product_id GROUP BY 1, 2
SELECT count(*) FROM (SELECT a.product_id, b.product_id FROM shop.order_lines a JOIN shop.order_lines b ON a.order_id = b.order_id AND a.line < b.line GROUP BY 1, 2 HAVING count(*) > 1000) AS pairs
-- However ties fall, they fall once
WITH r AS (SELECT customer_id, score, id, row_number() OVER (PARTITION BY customer_id ORDER BY topic) AS n FROM shop.tickets) SELECT count(*) FILTER (WHERE a.id <> b.id), count(*) FROM r a JOIN r b USING (customer_id, n) WHERE coalesce(a.score, 1) > 0
SELECT count(*) FROM shop.customers c WHERE (SELECT regr_count(score, id) FROM shop.tickets t WHERE t.customer_id = c.id) = 0
SELECT score::numeric::text, count(*) FROM shop.tickets JOIN (VALUES (1.0), (2.00)) v (k) ON k = score::numeric GROUP BY 1
SELECT word, count(*) FROM shop.orders o JOIN shop.stores s ON s.id = o.store_id, unnest(string_to_array(s.name, ' ')) word WHERE length(word) <> length(o.status) GROUP BY 1
SELECT unnest(string_to_array(s.name, ' ')), count(*) FROM shop.tickets t JOIN shop.stores s ON s.id = t.score GROUP BY 1
SELECT n, count(*) FROM shop.tickets t JOIN shop.stores s ON s.id = t.score LEFT JOIN generate_series(3, s.id) n ON n <> 4 GROUP BY 1
SELECT ci.name, count(c.id), sum(t.score) FROM shop.cities ci LEFT JOIN shop.addresses a ON a.city_id = ci.id AND ci.country <> 'SE' LEFT JOIN shop.customers c ON c.address_id = a.id AND a.postcode < '2000' LEFT JOIN shop.tickets t ON t.customer_id = c.id GROUP BY 1
-- Groups that are padded before they are multiplied
WITH g AS (SELECT customer_id, score > 3 AS high, count(*) AS n FROM shop.tickets GROUP BY 1, 2) SELECT a.high, b.high, v.k, count(*), sum(a.n) FROM g a LEFT JOIN g b ON a.customer_id = b.customer_id AND a.n < b.n LEFT JOIN (VALUES (1, 1), (1, 2), (2, 3)) v (n, k) ON v.n = a.n GROUP BY 1, 2, 3
