-- Aggregates of two values
SELECT corr(quantity, price * quantity), regr_slope(price * quantity, quantity), covar_pop(quantity, price * quantity) FROM shop.order_lines
SELECT topic, covar_samp(score, extract(epoch FROM opened) / 1e6), regr_sxx(id, score), regr_syy(score, id), regr_count(score, id) FROM shop.tickets GROUP BY ROLLUP (1)
SELECT regr_intercept(height, extract(year FROM born)), regr_r2(height, extract(year FROM born)), regr_sxy(height, extract(year FROM born)) FROM shop.customers c JOIN shop.profiles ON customer_id = c.id
SELECT score, corr(score, extract(day FROM opened)), regr_slope(extract(day FROM opened), score) FROM shop.tickets GROUP BY 1
SELECT corr(score, score), corr(score, -score) FILTER (WHERE topic = 'login'), regr_avgy(score, id), sum(score), var_pop(score) FROM shop.tickets
-- Intervals
SELECT status, avg(shipped - placed), sum(shipped - placed), extract(day FROM avg(shipped - placed)), extract(day FROM sum(shipped - placed)) FROM shop.orders WHERE shipped IS NOT NULL GROUP BY 1
SELECT segment, avg(age(date '2025-01-01', born)), date_trunc('day', avg(age(date '2025-01-01', born)))::text FROM shop.customers GROUP BY 1
SELECT sum(score * interval '20 minutes')::text, avg(opened::time), avg(date_trunc('day', opened) - opened) FROM shop.tickets
SELECT avg(interval '3 days')::text, sum(interval '1 mon -1 day')::text, count(score) FROM shop.tickets
SELECT shipped - placed, count(*) FROM shop.orders GROUP BY 1 ORDER BY 1
SELECT date_trunc('year', age(date '2025-01-01', born))::text, count(*) FROM shop.customers WHERE born < '2000-01-01' AND born > '1950-01-01' GROUP BY date_trunc('year', age(date '2025-01-01', born))
-- Casts that are spelt as calls, and keys whose values follow from the SQL
SELECT date(placed), count(*) FROM shop.orders WHERE placed >= '2024-12-25' GROUP BY 1
SELECT int4(extract(year FROM age(date '2025-01-01', born))) / 10 AS decade, count(*) FROM shop.customers GROUP BY 1
SELECT to_char(opened, 'FMDay'), count(*) FROM shop.tickets GROUP BY 1
SELECT to_char(opened, 'MM Mon'), width_bucket(score, 1, 5, 2), count(*) FROM shop.tickets GROUP BY 1, 2
-- Functions that are written in terms of others
SELECT format('%s/%s', topic, score), count(*) FROM shop.tickets WHERE (score, topic) > (2, 'login') AND opened <@ tsrange('2024-01-01', '2024-07-01') GROUP BY 1
SELECT count(*), sum(num_nulls(coupon, freight)) FROM shop.orders WHERE (placed, shipped) OVERLAPS (timestamptz '2024-06-01', interval '7 days')
