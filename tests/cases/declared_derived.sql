-- On adult and clinic.visits, where each row is a person.
SELECT b.label, sex, count(*), avg(hours_per_week) FROM adult JOIN (VALUES ('young', 0, 30), ('old', 30, 99)) b (label, low, high) ON age >= low AND age < high GROUP BY ROLLUP (1, 2)
SELECT age / 10, n, count(*) FROM adult, generate_series(1, 2) n GROUP BY 1, 2
SELECT m::date, count(v.day), sum(fee) FROM generate_series(timestamp '2022-11-01', '2023-02-01', '1 month') m LEFT JOIN clinic.visits v ON date_trunc('month', v.day::timestamp) = m GROUP BY 1
SELECT what, count(*), sum(n) FROM (SELECT 'adult' AS what, age AS n FROM adult UNION ALL SELECT 'visit', minutes FROM clinic.visits UNION ALL SELECT sex, 1 FROM adult) AS all_ GROUP BY 1
SELECT x.what, avg(x.n) FROM adult, LATERAL (VALUES ('age', age), ('hours', hours_per_week)) x (what, n) GROUP BY 1
SELECT n, (SELECT count(*) FROM adult WHERE age <= n) FROM generate_series(10, 40, 10) n
SELECT extract(year FROM arrived), to_char(arrived, 'Mon'), n, count(*) FROM clinic.visits, generate_series(1, 2) n GROUP BY 1, 2, 3
SELECT extract(year FROM day) * 12 + extract(month FROM day) - extract(month FROM arrived), count(*) FROM clinic.visits, generate_series(1, 2) n GROUP BY 1
SELECT m / 50, CASE WHEN m > 100 AND urgent THEN 'long' ELSE 'other' END, count(*) FROM clinic.visits, LATERAL (SELECT max(v.minutes) AS m FROM (SELECT minutes) v) AS most GROUP BY 1, 2
SELECT floor(total / 100), round(mean, -2), count(*) FROM clinic.visits, LATERAL (SELECT sum(f) AS total, avg(m) AS mean FROM (SELECT fee AS f, minutes AS m) AS v, generate_series(1, 3)) AS each GROUP BY 1, 2
SELECT extract(day FROM latest - earliest), count(*) FROM clinic.visits, LATERAL (SELECT max(a) AS latest, min(a) AS earliest FROM (SELECT arrived AS a) AS v) AS each GROUP BY 1
