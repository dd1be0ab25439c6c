CREATE SCHEMA clinic;
CREATE TYPE clinic.triage AS ENUM ('low', 'medium', 'high');
CREATE TABLE clinic.visits (
    age int NOT NULL, beds smallint, fee numeric(6, 2), weight float8, dose real, day date NOT NULL,
    arrived timestamp, paid timestamptz, ward text, triage clinic.triage, urgent boolean, room int);
INSERT INTO clinic.visits
SELECT i * 7 % 97, 1 + i * i % 5, nullif(i * 37 % 12000, i % 9 * 37) / 100.0 * nullif(sign(i % 11), 0),
    35 + nullif(i * 13 % 900, 0) / 10.0, i % 17 / 4.0 - 1.25, date '2023-12-31' + i % 8,
    timestamp '2024-01-01' + i * interval '89 seconds',
    timestamptz '2024-01-01 00:00+00' + nullif(i % 90, 7) * interval '1 hour',
    (ARRAY['East', 'East', 'West', 'East', 'West', 'Sør', 'unlisted'])[1 + i % 7],
    (enum_range(NULL::clinic.triage))[1 + i % 10 / 3], nullif(i % 13, 0) < 4, i
FROM generate_series(1, 3000) i;
CREATE TABLE pets (kind varchar(8) NOT NULL, legs bigint NOT NULL);
INSERT INTO pets SELECT CASE i % 3 WHEN 0 THEN 'cat' ELSE 'dog' END, 4 - i % 2 FROM generate_series(1, 900) i;
INSERT INTO pets SELECT 'cat', 4 FROM generate_series(1, 500);
