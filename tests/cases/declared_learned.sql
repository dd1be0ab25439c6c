-- No declared view can answer these, so they are answered from clipped vectors.
SELECT avg(fee / nullif(weight, 0)) FROM clinic.visits
SELECT count(*) FROM clinic.visits WHERE sin(weight) > 0
SELECT "Ward", count(*), avg(fee) FROM clinic.visits WHERE cos(weight * minutes) > 0 GROUP BY 1 ORDER BY 1
SELECT count(*) FROM clinic.visits WHERE extract(day FROM arrived - day::timestamp) > 100
SELECT count(*) FROM clinic.visits WHERE extract(year FROM age(arrived, day::timestamp)) >= 1
SELECT (SELECT count(*) FROM clinic.visits WHERE sin(weight) > 0), count(*) FROM adult
