-- Keys as values
SELECT count(id), count(DISTINCT id), count(DISTINCT store_id) FROM shop.orders WHERE customer_id <> 0
SELECT count(DISTINCT l.order_id), count(DISTINCT l.product_id) FROM shop.order_lines l WHERE quantity > 6
SELECT count(*), sum(freight) FROM shop.orders WHERE id BETWEEN 100 AND 900 AND customer_id NOT IN (3, 4)
SELECT id % 3, count(*) FROM shop.customers GROUP BY 1
SELECT status, count(DISTINCT o.id), sum(quantity) FROM shop.orders o JOIN shop.order_lines l ON l.order_id = o.id GROUP BY ROLLUP (1)
SELECT count(DISTINCT (order_id, line)), count(DISTINCT order_id) FILTER (WHERE line > 1) FROM shop.returns
SELECT count(DISTINCT address_id), count(address_id) FROM shop.customers
-- Values that people may share
SELECT count(DISTINCT status), count(DISTINCT coupon) FROM shop.orders
SELECT count(DISTINCT email), count(DISTINCT born) FROM shop.customers
SELECT count(DISTINCT placed), count(DISTINCT placed::date), count(DISTINCT freight) FROM shop.orders
SELECT count(DISTINCT customer_id / 2), count(DISTINCT shipped IS NULL) FROM shop.orders
SELECT status, count(DISTINCT placed::date) FROM shop.orders GROUP BY 1
SELECT store_id, count(DISTINCT coupon) FILTER (WHERE freight > 5), avg(freight) FROM shop.orders GROUP BY 1
SELECT status, store_id, count(DISTINCT date_trunc('week', placed)) FROM shop.orders GROUP BY GROUPING SETS (1, 2, ())
SELECT count(DISTINCT (coupon, status)), count(DISTINCT ROW(coupon)) FROM shop.orders
SELECT count(DISTINCT topic) FROM shop.tickets WHERE score < -1000
SELECT count(*) / count(DISTINCT placed::date) FROM shop.orders
SELECT count(DISTINCT shipped - placed) FROM shop.orders
