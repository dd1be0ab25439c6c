-- A query, and the start of the identity of each view that it buys. See test_identities.py.

-- Grids
SELECT count(*) FROM clinic.visits -- 5968479c6b08d896
SELECT count(*) FROM clinic.visits GROUP BY day -- 531e55c5758ec847
SELECT count(*) FROM clinic.visits GROUP BY "Ward" -- 2690283d6d3cf001
SELECT count(*) FROM clinic.visits GROUP BY country -- 029c622bb44544dc
SELECT count(*) FROM clinic.visits GROUP BY urgent -- 3fc5ffbc56cb0238
SELECT count(*) FROM clinic.visits GROUP BY minutes -- d2de8fdd1132de15
SELECT count(*) FROM clinic.visits GROUP BY urgent, country -- 67462305b0705bb9
SELECT count(*) FROM clinic.visits GROUP BY country, urgent -- 67462305b0705bb9
SELECT count(*) FROM clinic.visits WHERE arrived >= '2023-01-02' AND arrived < '2023-01-04' -- 238fd805704336c6
SELECT count(*) FROM clinic.visits WHERE fee >= 10 AND fee < 30 -- df1dfaa9f890384d
SELECT count(*) FROM clinic.visits WHERE weight >= 10 AND weight < 20 -- 51ceeeb19d673d6e

-- Fitted views
SELECT count(*) FROM clinic.visits WHERE day >= '2023-06-01' -- a05780d2a1ef2e0f
SELECT count(*) FROM clinic.visits WHERE arrived < '2023-06-01 12:30' -- c64d10b54428c7b7
SELECT count(*) FROM clinic.visits WHERE minutes BETWEEN 30 AND 99 -- dba3aa51d2399d52
SELECT count(*) FROM clinic.visits WHERE minutes >= 30 AND minutes < 100 -- dba3aa51d2399d52
SELECT count(*) FROM clinic.visits WHERE fee > 12.34 -- f9d33ba07fc2e145
SELECT count(*) FROM clinic.visits WHERE weight < 72.5 -- 428630a657d894d5
SELECT count(*) FROM clinic.visits WHERE "Ward" IN ('Pédiatrie', 'St Mary''s') AND minutes > 9 -- 172f7b495d02ea9a
SELECT count(*) FROM clinic.visits WHERE country = '010' AND minutes > 9 -- 719b9068c3ebde1f
SELECT count(*) FROM clinic.visits WHERE urgent IS NOT TRUE AND minutes > 9 -- 939f7d94e624bc62
SELECT count(*) FROM clinic.visits WHERE minutes > 9 GROUP BY country -- eeac3512417f39c5
SELECT count(*) FROM clinic.visits GROUP BY date_trunc('month', arrived) -- fcc91c96aa1aabaa

-- Sums
SELECT sum(minutes) FROM clinic.visits -- 5c10e082e8150e88
SELECT sum(fee) FROM clinic.visits -- 0bc845ebf1fe0aca
SELECT sum(weight) FROM clinic.visits -- 12074e9654bbf168
SELECT sum(urgent::int) FROM clinic.visits -- ea28b1e79269988e
SELECT sum(fee) FROM clinic.visits GROUP BY country -- 029c622bb44544dc f017ea68fe387495
SELECT sum(weight) FROM clinic.visits WHERE fee > 12.34 -- 7e26bc2f2b22355c
SELECT avg(fee) FROM clinic.visits -- 0bc845ebf1fe0aca 2c733f785dc53a63
