-- A table, and a filter or an aggregate that Spark's own operation would get wrong or fail on.
-- Each reads a column with too many values to list, so that the source has to compute it.
-- Integers
awkward: whole / 2 * 2 = whole
awkward: whole % 7 < 0 OR big % -3 = 1
awkward: big / 3 > 3002399751580330 AND big / -7 < 0
awkward: big::numeric * whole + 1 > 1e20
awkward: abs(big::numeric) = 9223372036854775808
awkward: big::float8 = 9007199254740992 OR whole::real = 2147483648
awkward: whole::boolean AND (big > 0)::int = 1
awkward: big IN (0, -1, 9007199254740993) OR whole NOT IN (7, NULL)
awkward: big < ALL (ARRAY[whole, small, 5]) OR whole = ANY (ARRAY[big, 46341])
awkward: sum(big)
awkward: sum(whole::bigint * small)
-- Rounding
awkward: round(d) = 2 OR d::int = 0
awkward: round(n) = 3 OR n::int = -1
awkward: floor(d) = -1 OR ceil(r) = 10 OR trunc(d * 3) = -1
awkward: floor(n) = -1 OR ceil(n) = 334 OR trunc(n * 3) = -1
awkward: floor(d * 1e30) > 1e19
awkward: round(n, 2) = 333.13 OR round(n, -2) = 100 OR trunc(-n, 1) = -333.1
awkward: n % 0.7 > 0.35 AND sign(n) = 1
-- The scale of a quotient
clinic.visits: fee / 3 * 3 = fee
clinic.visits: fee / 7 * 7 > fee
clinic.visits: fee / nullif(minutes, 0) * minutes < fee
clinic.visits: fee / 3 / 7 * 21 >= fee
clinic.visits: floor(fee / 2.5) = ceil(fee / 0.08) % 7
clinic.visits: CASE WHEN urgent THEN fee / 3 ELSE fee * 1000 END / 7 * 7 > coalesce(fee, 0) * CASE WHEN urgent THEN 1 ELSE 1000 END
clinic.visits: greatest(fee / 3, 100) / -7 * -7 > greatest(fee / 3, 100)
adult: fnlwgt::numeric / 3 * 3 > fnlwgt AND fnlwgt / 7.0 * 7 < fnlwgt
awkward: (big % 1000000000000000)::numeric / 7 * 7 = big % 1000000000000000
awkward: n / -3 * 3 < -n
-- Floats, and casts to and from them
awkward: r = 0.1 OR r = 9.9::real OR r::float8 > 33.333
awkward: d::real = 100 OR n::real = r OR n::float8 = d
awkward: d IN (0, 0.3) AND -d NOT IN (0, 2.5)
awkward: d < 'NaN' AND r > '-Infinity' AND n < 'NaN' AND n > -1e300 AND n <> 1e-300
awkward: d::numeric = 100 OR round(r::numeric, 3) = 33.333
awkward: d::numeric > 0 AND ceil(d::numeric) = 1
clinic.visits: round((weight / 4)::numeric, 2) * 100 % 2 = 0
clinic.visits: (weight * 1.1)::real::numeric(8, 1) * 10 % 2 = 0
clinic.visits: (weight * 54321 + 1)::real::numeric % 20 = 0
clinic.visits: (weight + 1)::numeric / 3 * 3 > (weight + 1)::numeric
clinic.visits: sqrt(weight) > 7 AND ln(weight + 1) < 4.5 AND exp(weight / 100) < 2.3 AND log(weight + 1) > 1.8
-- NULLs
awkward: least(d, r) IS NULL OR greatest(whole, big) = 7
awkward: d IS DISTINCT FROM r AND nullif(n, 100) IS NOT DISTINCT FROM whole
awkward: (d > r) IS UNKNOWN OR (n > 0) < (d > 0)
-- Buckets
awkward: width_bucket(d, -0.5, 100, 7) IN (0, 1, 7)
awkward: width_bucket(d, 100, -0.5, 201) IN (0, 1, 196, 202)
awkward: width_bucket(n, 333.125, -0.5, 3) IN (1, 3)
awkward: width_bucket(n, ARRAY[100, -0.5, 2.5, 0]) IN (2, 4)
clinic.visits: width_bucket(weight::numeric, 0, 150, 1500) % 2 = 0
-- Dates and times
clinic.visits: arrived + interval '1 month' < day + 30
clinic.visits: (arrived - interval '1 year 1 day 3 hours')::date - day < -366
clinic.visits: day + interval '11 months' > arrived + CASE WHEN urgent THEN interval '1 month' ELSE interval '-3 days' END
clinic.visits: arrived - day::timestamp > interval '1 month'
clinic.visits: extract(epoch FROM arrived - day::timestamp) / 3600 > 100.5
clinic.visits: arrived < 'infinity' AND extract(epoch FROM arrived) % 7 = 0
awkward: at + interval '90 minutes' > '2024-11-03 07:00Z' OR second > week + 60
-- Sums that need more than 38 digits
clinic.visits: stddev(fee / 3 + weight::numeric)
clinic.visits: avg(sqrt(abs(fee)) + ln(fee + 51))
clinic.visits: avg(fee / 3 * (fee / 7) / nullif(minutes, 0))
clinic.visits: sum(fee), sum(fee) FILTER (WHERE minutes > 100), sum(fee) FILTER (WHERE fee IS NULL)
awkward: sum(n)
