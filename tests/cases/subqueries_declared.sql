-- One noisy answer used by the next, on declared tables. Each equals PostgreSQL on the clipped tables.
SELECT count(*) FROM adult WHERE age > (SELECT avg(age) FROM adult)
SELECT age > (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age) FROM adult), avg(hours_per_week) FROM adult GROUP BY 1
SELECT round(avg(abs(age - (SELECT round(avg(age), 2) FROM adult))), 3) FROM adult
SELECT count(*) FILTER (WHERE capital_gain > (SELECT avg(capital_gain) FROM adult)), count(*) FROM adult
SELECT race, sex, count(*) FROM adult WHERE race IN (SELECT race FROM adult GROUP BY 1 ORDER BY count(*) DESC LIMIT 2) GROUP BY 1, 2
SELECT count(*) FROM adult WHERE education NOT IN (SELECT education FROM adult GROUP BY 1 HAVING count(*) > 2000)
SELECT count(*) FROM adult WHERE (race, sex) IN (SELECT race, sex FROM adult GROUP BY 1, 2 ORDER BY count(*) DESC LIMIT 3)
SELECT count(*) FROM adult WHERE (race, sex) = (SELECT race, sex FROM adult GROUP BY 1, 2 ORDER BY count(*) DESC LIMIT 1)
SELECT count(*) FROM adult WHERE age > ALL (SELECT avg(age) FROM adult GROUP BY sex)
SELECT count(*) FROM adult WHERE race IN (SELECT race FROM adult GROUP BY 1 HAVING count(*) < -5)
SELECT count(*) FROM adult WHERE race NOT IN (SELECT race FROM adult GROUP BY 1 HAVING count(*) < -5)
SELECT count(*) FROM adult WHERE age > (SELECT avg(age) FROM adult HAVING count(*) < -5)
SELECT count(*) FROM adult WHERE age > (SELECT avg(age) FROM adult WHERE age > (SELECT avg(age) FROM adult WHERE age > (SELECT avg(age) FROM adult)))
WITH s AS (SELECT avg(age) AS a, stddev(age) AS d FROM adult) SELECT count(*), (SELECT round(a, 3) FROM s) FROM adult WHERE age BETWEEN (SELECT a - d FROM s) AND (SELECT a + d FROM s)
WITH RECURSIVE n(i) AS (SELECT 20 UNION ALL SELECT i + 10 FROM n WHERE i < 50), m AS (SELECT i FROM n) SELECT count(*) FROM adult WHERE age IN (SELECT i FROM m)
SELECT count(*) FROM clinic.visits WHERE weight > (SELECT avg(weight) FROM clinic.visits)
SELECT count(*) FROM clinic.visits WHERE minutes > (SELECT avg(age) FROM adult)
SELECT count(*) FROM adult WHERE age / ((SELECT round(avg(age)) FROM adult) - 1) > 1
SELECT count(*) FROM adult WHERE age > (SELECT min(age) FROM adult) + 10 AND sex = (SELECT mode() WITHIN GROUP (ORDER BY sex) FROM adult)
SELECT sex, count(*) FROM (SELECT sex, age - avg(age) OVER () AS older FROM adult) AS t WHERE older > 10 GROUP BY 1
SELECT count(*) FROM (SELECT age, avg(age) OVER (PARTITION BY workclass, sex) AS mean FROM adult) AS t WHERE age > mean + 0.001
SELECT count(*) FROM adult a WHERE age = 80 AND hours_per_week > (SELECT avg(hours_per_week) + 0.001 FROM adult b WHERE b.education = a.education AND b.age > 30)
SELECT count(*) FROM (SELECT age, max(age) OVER (PARTITION BY race) AS most FROM adult) AS t WHERE age > most - 20
SELECT count(*) FROM (SELECT above, avg(hours_per_week) OVER (PARTITION BY above) AS mean FROM (SELECT *, age > avg(age) OVER () AS above FROM adult) AS t) AS u WHERE mean > 40
SELECT DISTINCT count(*) OVER () FROM adult
-- A listed group that no row is in
SELECT count(*) FROM adult WHERE education IN (SELECT education FROM adult WHERE age = 17 GROUP BY 1)
SELECT count(*) FROM adult WHERE EXISTS (SELECT FROM adult WHERE age = 17 AND education = 'Doctorate' GROUP BY sex)
