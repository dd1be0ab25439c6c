-- One statement a line, on the table of tests/sql/awkward.py, in the time zone of New York.
SELECT min(mood), max(mood), mode() WITHIN GROUP (ORDER BY id), min(slot), min(grade), max(holiday) FROM "odd % ""table"""
SELECT mood, grade, holiday, count(*) FROM "odd % ""table""" GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
SELECT code, "100% ""odd"" name", count(*) FROM "odd % ""table""" GROUP BY 1, 2
SELECT week, count(*) FROM "odd % ""table""" GROUP BY 1
SELECT date_trunc('hour', second), count(*) FROM "odd % ""table""" GROUP BY 1
SELECT at::date, count(*) FROM "odd % ""table""" GROUP BY 1
SELECT (at AT TIME ZONE 'Asia/Kolkata')::date, count(*) FROM "odd % ""table""" GROUP BY 1
SELECT avg(big) / 1e18, stddev(big) / 1e18, sum(small), avg(whole) / 1e6, avg(r), sum(n), sum(d), avg(grade) FROM "odd % ""table"""
SELECT count(*) FILTER (WHERE big = 9007199254740993), count(*) FILTER (WHERE big >= 1152921504606846976), count(*) FILTER (WHERE big % -1 = 0) FROM "odd % ""table"""
SELECT count(*) FILTER (WHERE r = 0.1), count(*) FILTER (WHERE r = 0.1::real), count(*) FILTER (WHERE positive >= 0.3), count(*) FILTER (WHERE n < 100) FROM "odd % ""table"""
SELECT count(*) FILTER (WHERE d * 2 > 0), count(*) FILTER (WHERE d / 0.5 > 0), count(*) FILTER (WHERE d < 1e300) FROM "odd % ""table"""
SELECT count(*) FROM "odd % ""table""" WHERE at + interval '90 minutes' > '2024-07-01 05:00Z'
SELECT count(*) FROM "odd % ""table""" WHERE week > '10000-01-01' OR at > '0044-03-15 BC'
-- 02:30 did not exist on that day, and PostgreSQL reads it as 03:30.
SELECT count(*) FROM "odd % ""table""" WHERE second > timestamptz '2024-03-10 03:10'
