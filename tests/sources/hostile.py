"""Defaults for a role under which any SQL of ours that relied on a setting would fail."""

# Everything in `pg_catalog` that can have a double gets one, which fails if it is ever used.
SHADOWS = """
CREATE SCHEMA shadows;
CREATE COLLATION shadows."C" FROM pg_c_utf8;
DO $$ DECLARE each text; fails text := 'RETURNS bool LANGUAGE plpgsql AS ''BEGIN RAISE division_by_zero; END''';
BEGIN
    FOR each IN
        SELECT format('CREATE FUNCTION shadows.%I(%s) %s', proname, oidvectortypes(proargtypes), fails)
        FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace
        UNION ALL
        SELECT format('CREATE OPERATOR shadows.%s (%s RIGHTARG = %s, FUNCTION = shadows.%I)', oprname,
                      'LEFTARG = ' || nullif(oprleft, 0)::regtype || ',', oprright::regtype, proname)
        FROM pg_operator JOIN pg_proc p ON p.oid = oprcode
        UNION ALL
        SELECT format('CREATE TYPE shadows.%I AS ENUM ()', typname)
        FROM pg_type WHERE typnamespace = 'pg_catalog'::regnamespace AND typtype = 'b' AND typname !~ '^_'
    LOOP
        BEGIN EXECUTE each; EXCEPTION WHEN feature_not_supported OR undefined_function THEN END;
    END LOOP;
END $$"""

SETTINGS = {
    "search_path": "shadows, pg_catalog, public",
    "TimeZone": "'Pacific/Chatham'",
    "DateStyle": "'SQL, DMY'",
    "IntervalStyle": "sql_standard",
    "extra_float_digits": "-12",
    "standard_conforming_strings": "off",
    "backslash_quote": "off",
    "array_nulls": "off",
    "transform_null_equals": "on",
    "quote_all_identifiers": "on",
    "client_encoding": "LATIN1",
    "default_transaction_isolation": "serializable",
}


def make_hostile(connection, role):
    connection.execute(SHADOWS)
    connection.execute("GRANT USAGE ON SCHEMA shadows TO PUBLIC")
    for name, value in SETTINGS.items():
        connection.execute(f"ALTER ROLE {role} SET {name} = {value}")
