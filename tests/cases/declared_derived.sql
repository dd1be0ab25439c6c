-- On adult and clinic.visits, where each row is a person.
SELECT b.label, sex, count(*), avg(hours_per_week) FROM adult JOIN (VALUES ('young', 0, 30), ('old', 30, 99)) b (label, low, high) ON age >= low AND age < high GROUP BY ROLLUP (1, 2)
SELECT age / 10, n, count(*) FROM adult, generate_series(1, 2) n GROUP BY 1, 2
SELECT m::date, count(v.day), sum(fee) FROM generate_series(timestamp '2022-11-01', '2023-02-01', '1 month') m LEFT JOIN clinic.visits v ON date_trunc('month', v.day::timestamp) = m GROUP BY 1
SELECT what, count(*), sum(n) FROM (SELECT 'adult' AS what, age AS n FROM adult UNION ALL SELECT 'visit', minutes FROM clinic.visits UNION ALL SELECT sex, 1 FROM adult) AS all_ GROUP BY 1
SELECT x.what, avg(x.n) FROM adult, LATERAL (VALUES ('age', age), ('hours', hours_per_week)) x (what, n) GROUP BY 1
SELECT n, (SELECT count(*) FROM adult WHERE age <= n) FROM generate_series(10, 40, 10) n
