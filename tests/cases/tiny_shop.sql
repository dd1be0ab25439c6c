-- Over the tiny shop, whose generated queries found each of these. The last column is a number.
SELECT sum(first % 10) FROM (SELECT (array_agg(id ORDER BY placed, id))[1] AS first FROM orders GROUP BY customer_id) AS each
