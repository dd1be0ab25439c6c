-- Over the tiny shop, whose generated queries found each of these. The last column is a number.
SELECT sum(first % 10) FROM (SELECT (array_agg(id ORDER BY placed, id))[1] AS first FROM orders GROUP BY customer_id) AS each
SELECT sum(store_id) FROM orders JOIN (SELECT (array_agg(id ORDER BY placed, status, id))[1] AS id FROM orders GROUP BY customer_id) AS first USING (id)
SELECT sum(quantity) FROM lines JOIN (SELECT mode() WITHIN GROUP (ORDER BY order_id) AS order_id FROM payments GROUP BY customer_id) AS usual USING (order_id)
WITH sizes AS (SELECT n FROM (SELECT count(*) AS n FROM orders GROUP BY customer_id) AS each GROUP BY 1) SELECT count(*) FROM sizes JOIN returns ON line = n
SELECT count(*) FROM stores s, orders o WHERE s.id = store_id AND EXISTS (SELECT FROM tickets t WHERE t.customer_id = o.customer_id AND o.customer_id NOT IN (SELECT customer_id FROM profiles))
SELECT sum(coalesce(n, 1)) FROM customers c LEFT JOIN (SELECT p.customer_id, count(*) AS n FROM orders o JOIN payments p ON p.order_id = o.id GROUP BY 1) AS paid ON customer_id = c.id AND n > 1 OR customer_id = c.id AND segment = 'new'
SELECT count(*) FROM (SELECT sum(quantity) OVER (w ROWS UNBOUNDED PRECEDING) + coalesce(sum(quantity) OVER (w ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING), 0) = sum(quantity) OVER (PARTITION BY order_id) AS adds_up FROM lines WINDOW w AS (PARTITION BY order_id ORDER BY product_id)) AS running WHERE adds_up
SELECT sum(store_id) FROM customers c JOIN orders o ON o.id = (SELECT max(id) FROM orders e WHERE e.customer_id = c.id)
SELECT sum(coalesce(store_id, 7)) FROM customers c LEFT JOIN orders o ON o.id = (SELECT id FROM orders e WHERE e.customer_id = c.id ORDER BY placed, id LIMIT 1)
SELECT sum(second * n) FROM (SELECT nth_value(quantity, 2) OVER w AS second, rank() OVER w AS n FROM lines WINDOW w AS (PARTITION BY order_id ORDER BY quantity)) AS each
SELECT count(*) FROM (SELECT customer_id FROM orders EXCEPT ALL SELECT customer_id FROM tickets) AS more
SELECT count(*) FROM (SELECT customer_id, placed FROM orders INTERSECT ALL SELECT customer_id, paid FROM payments) AS same_day
SELECT sum(n) FROM (SELECT sum(b) AS n FROM orders CROSS JOIN (VALUES (1, 10), (2, 30)) v (a, b) LEFT JOIN generate_series(0, 2) unused ON unused = a GROUP BY customer_id) AS each
SELECT sum(b) FROM orders JOIN (VALUES (1, 10), (2, 30)) v (a, b) ON true LEFT JOIN generate_series(0, 2) unused ON unused = a + store_id
