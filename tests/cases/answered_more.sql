-- One statement a line. At negligible noise, each returns what PostgreSQL does on the clipped table.
-- Names
SELECT count(*) FROM "adult" "A" WHERE "A".age > 30
SELECT count(years) FROM adult AS a(years) WHERE years < 20
SELECT count(a.*) FROM adult a
WITH adult AS (SELECT 1 AS age) SELECT count(*), max(age) FROM adult
WITH adult AS (SELECT age + 1 AS age FROM adult WHERE sex = 'Male') SELECT count(*) FROM adult WHERE age = 18
WITH adult AS (SELECT 1) SELECT count(*) FROM public.adult
SELECT age / 10 AS age, count(*) FROM adult GROUP BY age ORDER BY 1, 2
SELECT race AS sex, count(*) FROM adult GROUP BY race ORDER BY sex DESC
SELECT count(*) AS "a b", count(*) AS "{x} (y)", count(*) AS "é""\", count(*) AS ":location", count(*) AS "true" FROM adult
SELECT FROM adult GROUP BY sex
SELECT 1 FROM adult HAVING count(*) > 5
-- Filters
SELECT count(*) FROM adult WHERE age BETWEEN SYMMETRIC 40 AND 30
SELECT count(*) FROM adult WHERE age NOT BETWEEN 30 AND 40 AND age <> ALL (ARRAY[20, 21])
SELECT count(*) FROM adult WHERE age = ANY ('{20,21,NULL}')
SELECT count(*) FROM adult WHERE fnlwgt = ANY ('{77516,83311}')
SELECT count(*) FROM adult WHERE fnlwgt IN (77516, 83311, 215646) OR fnlwgt % 7 = 3
SELECT count(*) FROM adult WHERE (age, sex) IN ((30, 'Male'), (31, 'Female'))
SELECT count(*) FROM adult WHERE (age, hours_per_week) > (40, 40)
SELECT count(*) FROM adult WHERE workclass IS DISTINCT FROM 'Private'
SELECT count(*) FROM adult WHERE NOT workclass IN ('Private', 'State-gov')
SELECT count(*) FROM adult WHERE (workclass = 'Private') IS UNKNOWN
SELECT count(*) FROM adult WHERE workclass = NULL
SELECT count(*) FROM adult WHERE coalesce(workclass, occupation, 'none') = 'none'
SELECT count(*) FROM adult WHERE education ~* '^(b|m)' AND occupation NOT SIMILAR TO '%(a|e)l'
SELECT count(*) FROM adult WHERE education LIKE '%!-%' ESCAPE '!' AND education ILIKE ANY (ARRAY['a%', 'h%'])
SELECT count(*) FROM adult WHERE education < 'M' AND sex = E'M\x61le' AND race = $$White$$
SELECT count(*) FROM adult WHERE education COLLATE "C" >= 'a' OR length(education) = 3
SELECT count(*) FROM adult WHERE substring(education FROM 1 FOR 2) || sex = 'BaMale'
SELECT count(*) FROM adult WHERE age::text LIKE '3%' AND capital_gain::text LIKE '%99'
SELECT count(*) FROM adult WHERE age > '30' AND age < 40.5::float AND -age < -32
SELECT count(*) FROM adult WHERE age <> 30 AND 100 / (age - 30) > 10
SELECT count(*) FROM adult WHERE capital_loss > 0 AND fnlwgt / capital_loss > 100
SELECT count(*) FROM adult WHERE capital_gain > capital_loss * 2 + age
SELECT count(*) FROM adult WHERE fnlwgt::bigint * capital_gain > 1e9
SELECT count(*) FROM adult WHERE capital_gain >= 2000 AND capital_gain < 6000
SELECT count(*) FROM adult WHERE capital_gain > 5013 AND capital_gain < 100
SELECT count(*) FROM adult WHERE log(capital_gain + 1) > 3.5
SELECT count(*) FROM adult WHERE age IN (SELECT generate_series(20, 60, 10)) AND age > (SELECT 25)
SELECT count(*) FROM adult WHERE (age > 60 AND sex = 'Male') OR (hours_per_week > 60 AND native_country LIKE 'M%') OR (occupation = 'Sales' AND education_num = 3)
SELECT count(*) FROM adult WHERE true AND 1 < 2 AND NOT false
SELECT count(*), sum(age), avg(age), min(age), count(DISTINCT age) FROM adult WHERE false
SELECT count(*) FROM clinic.visits WHERE urgent
SELECT count(*) FROM clinic.visits WHERE NOT urgent OR urgent IS NULL
SELECT count(*) FROM clinic.visits WHERE urgent = true AND country = '010' AND country <> 'SE '
SELECT count(*) FROM clinic.visits WHERE country LIKE 'NO' OR country::text = 'SE'
SELECT count(*) FROM clinic.visits WHERE upper("Ward") = 'PÉDIATRIE'
SELECT count(*) FROM clinic.visits WHERE weight = 50
SELECT count(*) FROM clinic.visits WHERE weight > 50.1 AND weight <= 80
SELECT count(*) FROM clinic.visits WHERE weight >= 50 AND weight < 80
SELECT count(*) FROM clinic.visits WHERE weight < 'NaN' AND fee < 'Infinity' AND day < 'infinity'
SELECT count(*) FROM clinic.visits WHERE weight > fee OR weight / 2 > minutes
SELECT count(*) FROM clinic.visits WHERE sqrt(weight) > 7.3 AND weight ^ 2 < 9000
SELECT count(*) FROM clinic.visits WHERE fee = 500 OR fee BETWEEN -0.01 AND 10.005
SELECT count(*) FROM clinic.visits WHERE arrived::date = day OR arrived > day + interval '1 month'
SELECT count(*) FROM clinic.visits WHERE arrived - day > interval '100 days'
SELECT count(*) FROM clinic.visits WHERE arrived BETWEEN '2023-03-01' AND '2023-03-31'
SELECT count(*) FROM clinic.visits WHERE arrived >= DATE '2024-01-01' AND day <= TIMESTAMP '2024-06-01 12:00'
SELECT count(*) FROM clinic.visits WHERE arrived > TIMESTAMPTZ '2024-01-01 10:00+02' AND day > TIMESTAMPTZ '2024-01-01 10:00+02'
SELECT count(*) FROM clinic.visits WHERE day > current_date - 10000 AND arrived < now()
SELECT count(*) FROM clinic.visits WHERE extract(dow FROM arrived) IN (0, 6)
SELECT count(*) FROM clinic.visits WHERE extract(hour FROM arrived) BETWEEN 9 AND 17
SELECT count(*) FROM clinic.visits WHERE arrived::time < '08:30'
SELECT count(*) FROM clinic.visits WHERE day > DATE '2023-06-01' + make_interval(months => 2)
SELECT count(*) FROM adult WHERE fnlwgt = ANY (ARRAY[[77516, 3], [1, 2]]) OR fnlwgt = ANY (NULL::int[]) OR fnlwgt = ANY ('{}')
SELECT count(*) FROM clinic.visits WHERE minutes = 0 OR fee / minutes > 2
SELECT count(*) FROM clinic.visits WHERE urgent OR (minutes > 0 AND weight / minutes > 2)
SELECT count(*) FROM clinic.visits WHERE fee / minutes > 2 AND minutes > 0
SELECT count(*) FROM clinic.visits WHERE make_interval(days => minutes) > '1 day'
-- Groups
SELECT fnlwgt, count(*) FROM adult WHERE fnlwgt IN (77516, 83311) OR fnlwgt BETWEEN 100000 AND 100100 GROUP BY 1
SELECT arrived + interval '1 day' > '2023-06-01 14:30', count(*) FROM clinic.visits GROUP BY 1
SELECT sex, sex, count(*) FROM adult GROUP BY ROLLUP (1, 2)
SELECT time '10:00' + capital_loss * interval '1 day' / 99 < '12:00', count(*) FROM adult GROUP BY 1
SELECT (fnlwgt + array_position(ARRAY[30, 40], age)) % 2, count(*) FROM adult GROUP BY 1
SELECT width_bucket(weight, ARRAY[18.5, 25, 30]::float8[]), count(*) FROM clinic.visits GROUP BY 1
SELECT int4range(age / 10 * 10, age / 10 * 10 + 10), count(*) FROM adult GROUP BY 1
SELECT collation for (education COLLATE "POSIX"), collation for (min(race COLLATE "C")) FROM adult GROUP BY education COLLATE "POSIX"
SELECT sex, race, grouping(sex, race), grouping(race), count(*) FROM adult GROUP BY CUBE (sex, race)
SELECT sex, workclass, salary, count(*) FROM adult GROUP BY salary, GROUPING SETS ((sex), (workclass), (), ())
SELECT sex, count(*) FROM adult GROUP BY DISTINCT ROLLUP (sex), ROLLUP (sex)
SELECT upper(sex), count(*) FROM adult WHERE age > 200 GROUP BY ROLLUP (sex)
SELECT 'x' AS tag, count(*) FROM adult GROUP BY 1
SELECT age, age / 10, age > 40, count(*) FROM adult WHERE age % 2 = 0 GROUP BY 1, 2, 3
SELECT age + hours_per_week, count(*) FROM adult GROUP BY 1
SELECT capital_gain, count(*) FROM adult GROUP BY 1
SELECT capital_gain > 0, count(*) FROM adult GROUP BY 1
SELECT capital_gain / 1500 * 1500, count(*) FROM adult GROUP BY 1
SELECT fnlwgt / 100000, sex, count(*) FROM adult GROUP BY 1, 2
SELECT fnlwgt % 10, count(*) FROM adult GROUP BY 1
SELECT fnlwgt, count(*) FROM adult WHERE fnlwgt BETWEEN 100000 AND 101000 GROUP BY 1
SELECT width_bucket(fnlwgt, 0, 1000000, 7), count(*) FROM adult GROUP BY 1
SELECT left(education, 1), count(*) FROM adult GROUP BY 1 ORDER BY 1
SELECT DISTINCT sex, age > 50 FROM adult ORDER BY 1, 2
SELECT DISTINCT ON (sex) sex, race, count(*) FROM adult GROUP BY 1, 2 ORDER BY sex, count(*) DESC
SELECT count(*) FROM (SELECT DISTINCT sex, race FROM adult) AS pairs
SELECT floor(weight / 10) * 10, count(*) FROM clinic.visits GROUP BY 1
SELECT floor(weight / 7), count(*) FROM clinic.visits WHERE weight > 33 GROUP BY 1
SELECT round(weight), weight::int, count(*) FROM clinic.visits GROUP BY 1, 2
SELECT round(fee, -1), count(*) FROM clinic.visits GROUP BY 1
SELECT round(weight::numeric, 1), count(*) FROM clinic.visits GROUP BY 1
SELECT CASE WHEN weight < 18.5 THEN 'a' WHEN weight < 51 THEN 'b' WHEN fee > 3 THEN 'c' END, count(*) FROM clinic.visits GROUP BY 1
SELECT weight IS NULL, count(*) FROM clinic.visits GROUP BY 1
SELECT day, count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1
SELECT date_trunc('week', day), count(*) FROM clinic.visits GROUP BY 1
SELECT to_char(day, 'YYYY-MM'), to_char(arrived, 'Dy'), count(*) FROM clinic.visits GROUP BY 1, 2
SELECT date_trunc('hour', arrived), count(*) FROM clinic.visits GROUP BY 1
SELECT extract(hour FROM arrived), date_part('quarter', arrived), count(*) FROM clinic.visits GROUP BY 1, 2
SELECT (arrived::date - day) / 100, count(*) FROM clinic.visits GROUP BY 1
SELECT age(day, DATE '2023-01-01'), count(*) FROM clinic.visits WHERE day < '2023-03-01' GROUP BY 1
-- Aggregates
SELECT sum(1), sum(2.5), avg(3), count(NULL), sum(NULL::int), sum(0) FROM adult
SELECT sum(age * 2.5), sum(age::float / 3), sum(age::real), sum(fnlwgt::bigint), avg(-age) FROM adult
SELECT sum(1.0 / (age - 30)) FROM adult WHERE age <> 30
SELECT avg(capital_gain::numeric / NULLIF(capital_loss, 0)), avg(capital_gain / hours_per_week) FROM adult
SELECT avg(CASE WHEN capital_loss > 0 THEN fnlwgt / capital_loss END) FROM adult
SELECT sum(least(capital_gain, 1000)), sum(greatest(capital_gain, capital_loss)), sum(abs(capital_gain - 500)) FROM adult
SELECT sex, sum(CASE WHEN sex = 'Male' THEN 1 END), sum(age) FILTER (WHERE sex = 'Female'), count(*) FILTER (WHERE sex = 'Female') FROM adult GROUP BY 1
SELECT avg(length(occupation)), sum(ln(fnlwgt + 1)), variance(fnlwgt), stddev_pop(capital_gain) FROM adult
SELECT sex, mode() WITHIN GROUP (ORDER BY education), min(education), max(race), bool_or(age > 89), every(age > 17) FROM adult GROUP BY 1
SELECT race, percentile_cont(0.37) WITHIN GROUP (ORDER BY age), percentile_disc(0.1) WITHIN GROUP (ORDER BY age DESC) FROM adult GROUP BY 1
SELECT percentile_cont(ARRAY[0, 0.25, NULL, 1]) WITHIN GROUP (ORDER BY hours_per_week), percentile_disc(ARRAY[0.5]) WITHIN GROUP (ORDER BY education) FROM adult
SELECT percentile_disc(0.95) WITHIN GROUP (ORDER BY capital_gain), max(capital_loss), count(DISTINCT capital_gain) FROM adult
SELECT sex, count(DISTINCT workclass), count(DISTINCT age) FILTER (WHERE race = 'Other') FROM adult GROUP BY 1
SELECT "Ward", sum(weight), sum(fee * 1.25), sum(minutes), stddev(weight), var_samp(fee) FROM clinic.visits GROUP BY 1
SELECT avg(fee / minutes), sum(weight * fee) FROM clinic.visits WHERE minutes > 0
SELECT avg(extract(epoch FROM arrived - day) / 3600), avg(day - DATE '2023-01-01') FROM clinic.visits
SELECT min(day), max(day), max(arrived::date), min(country), max(fee), percentile_cont(0.5) WITHIN GROUP (ORDER BY fee) FROM clinic.visits
SELECT count((workclass, occupation)), count(DISTINCT (sex, workclass)) FROM adult
SELECT avg(weight / nullif(minutes, 0)), avg(weight / nullif(fee, 0)), avg(fee / greatest(weight, 0.01)) FROM clinic.visits
SELECT avg(CASE WHEN minutes IS NULL OR minutes = 0 THEN 0 ELSE fee / minutes END) FROM clinic.visits
SELECT avg(exp(weight / 100)), avg(log(weight + 1)), sum(weight / NULL) FROM clinic.visits
-- Around the aggregate
SELECT count(*) FILTER (WHERE c IS NULL) FROM (SELECT CASE floor(random() * 2) WHEN 0 THEN count(*) WHEN 1 THEN 1 END AS c FROM adult GROUP BY age) AS t
SELECT CASE WHEN false THEN count(*) / 0 END FROM adult
SELECT * FROM (SELECT grouping(sex), count(*) FROM adult GROUP BY ROLLUP (sex) LIMIT 0) AS t
SELECT education, rank() OVER w, sum(count(*)) OVER (w ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING EXCLUDE CURRENT ROW), lag(education, 1, 'none') OVER w FROM adult GROUP BY 1 WINDOW w AS (ORDER BY education)
SELECT sex, race, count(*)::float / sum(count(*)) OVER (PARTITION BY sex) FROM adult GROUP BY 1, 2
SELECT age, avg(count(*)) OVER (ORDER BY age RANGE BETWEEN 2 PRECEDING AND CURRENT ROW) FROM adult GROUP BY 1
SELECT * FROM (SELECT sex, race FROM adult GROUP BY 1, 2 ORDER BY sex FETCH FIRST 1 ROW WITH TIES) AS t ORDER BY 2
SELECT race FROM adult GROUP BY 1 HAVING count(*) > (SELECT count(*) / 20 FROM adult)
SELECT (SELECT count(*) FROM adult WHERE sex = 'Male') * 100 / (SELECT count(*) FROM adult) AS percent
SELECT * FROM (SELECT race, count(*) AS men FROM adult WHERE sex = 'Male' GROUP BY 1) m FULL JOIN (SELECT race, count(*) AS old FROM adult WHERE age > 85 GROUP BY 1) o USING (race)
SELECT name, n FROM (VALUES ('Male', 'men'), ('None', 'none')) AS v(sex, name) NATURAL LEFT JOIN (SELECT sex, count(*) AS n FROM adult GROUP BY 1) AS t
SELECT g, (SELECT sum(n) FROM (SELECT age, count(*) AS n FROM adult GROUP BY 1) AS t WHERE age > g) FROM generate_series(20, 80, 20) AS g
SELECT sex, x.twice FROM (SELECT sex, count(*) AS n FROM adult GROUP BY 1) AS t, LATERAL (SELECT n * 2 AS twice) AS x
SELECT race FROM adult GROUP BY 1 EXCEPT (SELECT DISTINCT race FROM adult WHERE race LIKE 'A%' INTERSECT SELECT 'Asian-Pac-Islander') ORDER BY 1
WITH RECURSIVE t AS (SELECT count(*) AS n FROM adult UNION ALL SELECT n / 10 FROM t WHERE n > 0) SELECT * FROM t
WITH men AS (SELECT * FROM adult WHERE sex = 'Male'), old AS (SELECT * FROM men WHERE age > 60 ORDER BY age) SELECT (SELECT count(*) FROM men), count(*) FROM old
SELECT json_agg(t ORDER BY sex), string_agg(sex, ',' ORDER BY n DESC), percentile_cont(0.5) WITHIN GROUP (ORDER BY n) FROM (SELECT sex, count(*) AS n FROM adult GROUP BY 1) AS t
SELECT sex, grouping(sex), sum(n) FROM (SELECT sex, race, count(*) AS n FROM adult GROUP BY 1, 2) AS t GROUP BY ROLLUP (sex) HAVING count(DISTINCT race) > 1
SELECT sex, sex IN (SELECT sex FROM adult WHERE sex > 'G' GROUP BY 1), EXISTS (SELECT 1 WHERE sex = 'Male'), (ARRAY[count(*), 1])[1:1] FROM adult GROUP BY 1
SELECT format('%s: %s', sex, to_char(count(*), 'FM999,999')), avg(age)::numeric(4, 1), CASE sex WHEN 'Male' THEN 1 END, '{"a": 1}'::jsonb -> 'a' FROM adult GROUP BY sex
SELECT a.n, v.n FROM (SELECT count(*) AS n FROM adult) AS a CROSS JOIN (SELECT count(*) AS n FROM clinic.visits) AS v
SELECT * FROM (SELECT * FROM adult) AS t WHERE 1 = 0
SELECT * FROM (SELECT count(*) FROM adult LIMIT 0) AS t
-- Casts that are spelt as calls, and amounts as keys
SELECT date(arrived), count(*) FROM clinic.visits WHERE arrived < '2023-01-05' GROUP BY 1
SELECT int4(weight) / 50, count(*), sum(float8(fee)), sum(int8(weight)) FROM clinic.visits WHERE weight > 1 GROUP BY 1
SELECT fee, count(*) FROM clinic.visits WHERE fee BETWEEN 10 AND 30 GROUP BY 1
SELECT regr_count(fee, minutes), regr_avgx(fee, minutes), regr_avgy(fee, minutes) FROM clinic.visits
SELECT count(*), sum(minutes), sum(fee) FROM clinic.visits WHERE weight > 150
SELECT sex, sum(capital_gain) FILTER (WHERE age > 85 AND hours_per_week > 90), count(*) FILTER (WHERE age > 85 AND hours_per_week > 90) FROM adult GROUP BY 1
SELECT sum(hours_per_week) FROM adult WHERE age = 89
SELECT day, sum(fee), count(fee) FROM clinic.visits WHERE urgent AND minutes < 30 GROUP BY 1
