-- In SQLite's dialect. Each must give what SQLite gives.
SELECT minutes / 50, count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT 7 / 2, -7 / 2, 7 / 2.0, 7 / 0, 7 % 0, -7 % 2
SELECT sum(minutes) / count(*), sum(cast(minutes AS bigint)) / count(minutes), avg(minutes) FROM visits
SELECT count(*) FROM visits WHERE 100 / minutes IS NULL
SELECT ward, count(*) FROM visits GROUP BY WARD ORDER BY [ward]
SELECT `Ward`, count(*) FROM Visits GROUP BY 1 ORDER BY 1 DESC LIMIT 1, 4
SELECT ward || '!', count(*) AS n FROM visits GROUP BY 1 HAVING n > 3000 ORDER BY 1
SELECT count(*) FROM visits WHERE ward LIKE 'CARD%'
SELECT 'a\b' LIKE 'a\b', 'a_' LIKE 'a!_' ESCAPE '!', 'ab' NOT LIKE 'A%'
SELECT cast(2.7 AS integer), cast(-2.7 AS integer), round(2.5), round(cast(0.5 AS real)), log(100), log(2, 8)
SELECT cast(fee / 100 AS integer), count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT max(minutes, 100), count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT strftime('%Y-%m', day), count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT cast(strftime('%Y', day) AS integer) / 2, count(*) FROM visits GROUP BY 1 ORDER BY 1
SELECT sum(minutes > 60), avg(urgent), sum(iif(urgent, 1, 0)), sum(ifnull(minutes, 0)) FROM visits
SELECT minutes / 60 AS hours, count(*) FROM visits WHERE hours < 2 GROUP BY hours ORDER BY hours
SELECT max(n) / min(n) FROM (SELECT ward, count(*) AS n FROM visits GROUP BY ward) WHERE n > 1
WITH t AS (SELECT * FROM visits WHERE urgent) SELECT sum(minutes) / 1000 FROM t
SELECT ward, count(*) FROM visits GROUP BY 1 UNION ALL SELECT 'all', count(*) FROM visits ORDER BY 2 DESC LIMIT 2
SELECT instr(ward, 'a'), substr(ward, 2, 3), count(*) FROM visits GROUP BY 1, 2 ORDER BY 1, 2
SELECT round(100.0 * count(*) / sum(count(*)) OVER (), 1) FROM visits GROUP BY urgent ORDER BY urgent
WITH t AS (SELECT ward, count(*) n, sum(count(*)) OVER () tot FROM visits GROUP BY 1) SELECT n * 100 / tot FROM t ORDER BY ward
SELECT cast(minutes AS text), count(*) FROM visits GROUP BY minutes ORDER BY minutes
SELECT 5.5 % 2, 7 % 2.5, 5 % 0.5, (5.5 % 2) / 2, mod(5.5, 2), ~1 + 2, 1 | 2 & 4
SELECT floor(7.5) / 2, floor(7) / 2, ceil(7.5) / 3, round(7) / 2
