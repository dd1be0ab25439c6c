-- The proxy's role, which may read the one table and nothing else. Run by psql.
\getenv password READER_PASSWORD
CREATE ROLE reader LOGIN PASSWORD :'password';
GRANT USAGE ON SCHEMA clinic TO reader;
GRANT SELECT ON clinic.visits TO reader;
