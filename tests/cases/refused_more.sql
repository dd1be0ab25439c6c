-- One statement a line, then the SQLSTATEs that it may get. None spends anything.
-- Each of these would fail on some rows only, and so reveal them.
SELECT count(*) FROM clinic.visits WHERE weight / 1e300 > 0 -- 0A000
SELECT count(*) FROM clinic.visits WHERE weight * 1e-300 > 0 -- 0A000
SELECT count(*) FROM clinic.visits WHERE arrived + interval '-3000000 days 72000000 hours' > day -- 0A000
SELECT count(*) FROM clinic.visits WHERE arrived + (arrived - day + interval '-3000000 days' + interval '72000000 hours') > day -- 0A000 22003
SELECT count(*) FROM adult WHERE CASE WHEN capital_gain = 5013 THEN fnlwgt = ANY (ARRAY[ARRAY[fnlwgt], ARRAY[1, 2]]) END -- 0A000
SELECT width_bucket(weight, ARRAY[1, NULL]::float8[]), count(*) FROM clinic.visits GROUP BY 1 -- 0A000 54000
SELECT count(*) FROM adult WHERE 1 / (age - 89) > 0 -- 22012
SELECT count(*) FROM adult WHERE education::int > 0 -- 22P02
SELECT sum(fnlwgt * capital_gain) FROM adult -- 22003
SELECT sum(fnlwgt::smallint) FROM adult -- 22003
SELECT avg(fee / minutes) FROM clinic.visits -- 22012
SELECT floor(fee / weight), count(*) FROM clinic.visits GROUP BY 1 -- 22012
SELECT avg(ln(weight)) FROM clinic.visits -- 2201E
SELECT avg(sqrt(weight - 1)) FROM clinic.visits -- 2201F
SELECT avg(exp(weight * 10)) FROM clinic.visits -- 22003
SELECT sum(weight + 'NaN') FROM clinic.visits -- 0A000
SELECT sum(sqrt(greatest(weight::numeric, 1e400))) FROM clinic.visits -- 0A000
SELECT count(*) FROM clinic.visits WHERE weight::numeric > 1e-5000 -- 0A000
-- Private rows
SELECT EXISTS (SELECT 1 FROM adult WHERE age > 80) -- 42501
SELECT DISTINCT ON (sex) sex, age FROM adult -- 42501
SELECT age FROM adult UNION SELECT 1 -- 42501
SELECT json_agg(age) FROM adult -- 42501
-- Valid SQL with no private answer here
SELECT sex, (SELECT count(*) FROM adult AS b WHERE b.sex = a.sex) FROM adult AS a GROUP BY 1 -- 0A000
SELECT count(*) FROM (SELECT age FROM adult UNION SELECT minutes FROM clinic.visits) AS t -- 0A000
SELECT sum(r) FROM (SELECT rank() OVER (ORDER BY age) AS r FROM adult) AS t -- 0A000
SELECT count(*) FROM adult TABLESAMPLE SYSTEM (10) -- 0A000
SELECT count(ctid) FROM adult -- 0A000
SELECT sum(DISTINCT age) FROM adult -- 0A000
SELECT (sex, race), count(*) FROM adult GROUP BY 1 -- 0A000
SELECT dprovdb.stderr(max(age)) FROM adult -- 0A000
SELECT count(*) FROM clinic.visits WHERE weight::text LIKE '%.5' -- 0A000
SELECT json_object('n': count(*)) FROM adult -- 0A000
-- Too many cells
SELECT weight, count(*) FROM clinic.visits GROUP BY 1 -- 54000
SELECT count(*) FROM adult GROUP BY age, hours_per_week, native_country, education -- 54000
-- Mistakes in the finishing step that need no data to show
SELECT count(*) / 0 FROM adult -- 22012
SELECT avg(age) % (1 - 1) FROM adult -- 22012
SELECT count(*), 1 / 0 FROM adult -- 22012
SELECT sex, count(*) FROM adult GROUP BY 1 LIMIT -1 -- 2201W
SELECT * FROM (SELECT race, count(*) FROM adult GROUP BY 1 OFFSET -1) AS t -- 2201X
SELECT sum(count(*)) OVER (ORDER BY race ROWS -1 PRECEDING) FROM adult GROUP BY race -- 22013
SELECT percentile_cont(2) WITHIN GROUP (ORDER BY age) FROM adult -- 22003
