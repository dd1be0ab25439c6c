-- No declared view can answer these, so they are answered from clipped vectors.
SELECT avg(fee / nullif(weight, 0)) FROM clinic.visits
SELECT count(*) FROM clinic.visits WHERE sin(weight) > 0
SELECT "Ward", count(*), avg(fee) FROM clinic.visits WHERE cos(weight * minutes) > 0 GROUP BY 1 ORDER BY 1
SELECT count(*) FROM clinic.visits WHERE extract(day FROM arrived - day::timestamp) > 100
SELECT count(*) FROM clinic.visits WHERE extract(year FROM age(arrived, day::timestamp)) >= 1
SELECT (SELECT count(*) FROM clinic.visits WHERE sin(weight) > 0), count(*) FROM adult
SELECT corr(age, hours_per_week), covar_samp(age, education_num) FROM adult
SELECT sex, regr_slope(hours_per_week, age), regr_intercept(hours_per_week, age), count(*) FROM adult GROUP BY 1
SELECT "Ward", corr(fee, weight), regr_count(fee, weight), regr_avgx(fee, weight) FROM clinic.visits GROUP BY 1
SELECT extract(minute FROM arrived), count(*) FROM clinic.visits GROUP BY 1
SELECT urgent, extract(minute FROM arrived)::int / 15, count(*) FROM clinic.visits GROUP BY 1, 2
SELECT extract(year FROM age(arrived, day::timestamp)), count(*) FROM clinic.visits GROUP BY 1
SELECT extract(day FROM arrived - day::timestamp), count(*) FROM clinic.visits GROUP BY 1
SELECT date_part('hour', arrived - day), count(*) FROM clinic.visits GROUP BY 1
SELECT sum(minutes * interval '1 minute'), avg(arrived - day), extract(day FROM avg(arrived - day)) FROM clinic.visits
SELECT date_trunc('day', arrived - day), count(*) FROM clinic.visits GROUP BY 1
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY weight), max(weight), min(arrived) FROM clinic.visits
SELECT count(*) FROM clinic.visits WHERE arrived::time BETWEEN '09:00' AND '17:00'
