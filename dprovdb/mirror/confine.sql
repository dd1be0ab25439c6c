-- Run once in the mirror's database, before any table is made.

REVOKE ALL ON DATABASE postgres, template1 FROM PUBLIC;
REVOKE TEMPORARY ON DATABASE dprovdb FROM PUBLIC;

-- Functions that run SQL of their own would see a protected table as empty. The others keep
-- state, act on other sessions, or show what those are doing.
DO $$
DECLARE
    function regprocedure;
BEGIN
    FOR function IN
        SELECT oid FROM pg_proc
        WHERE proname ~ ('_to_xml|^ts_(stat|rewrite)$|^lo_|^lo(read|write)$|^currtid2$'
            '|^pg_(try_)?advisory_(xact_)?lock|^pg_(cancel|terminate)_backend$|^pg_notify$'
            '|^pg_lock_status$|_blocking_pids$|^pg_stat_get_|^pg_logical_emit_message$'
            '|^pg_export_snapshot$|^setseed$|^pg_cursor$')
    LOOP
        EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', function);
    END LOOP;
END $$;

-- These would show when other analysts are at work, or count the rows of the empty tables.
-- Tools join them, so they are left with no rows instead of being refused.
DO $$
DECLARE
    view regclass;
BEGIN
    FOR view IN
        SELECT oid FROM pg_class
        WHERE relkind = 'v' AND relname ~ '^pg_stat(io)?_|^pg_(locks|cursors)$'
    LOOP
        EXECUTE format('CREATE OR REPLACE VIEW pg_catalog.%s AS SELECT %s WHERE false', view, (
            SELECT string_agg(
                format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
                    ' COLLATE ' || nullif(attcollation, 0)::regcollation, attname),
                ', ' ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = view AND attnum > 0));
    END LOOP;
END $$;

-- These show a table's keys only to those who own it or may write to it, which no user does.
DO $$
DECLARE
    view regclass;
BEGIN
    FOR view IN
        SELECT oid FROM pg_class
        WHERE relname ~ '^(table|referential)_constraints$|^constraint_(column|table)_usage$'
    LOOP
        EXECUTE format('CREATE OR REPLACE VIEW %s AS %s', view,
            regexp_replace(pg_get_viewdef(view), 'pg_has_role\([^()]*\)', 'true', 'g'));
    END LOOP;
END $$;

CREATE SCHEMA dprovdb;
GRANT USAGE ON SCHEMA dprovdb TO PUBLIC;

-- Settings belong to the proxy, so set_config only reports what it was asked. The real one stays,
-- under a name that the proxy refuses in its clients' statements.
ALTER FUNCTION set_config RENAME TO pg_dprovdb_set_config;
CREATE FUNCTION pg_catalog.set_config(name text, value text, is_local boolean) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    RAISE INFO USING ERRCODE = 'DPSET', MESSAGE = json_build_array(name, value, is_local);
    RETURN value;
END $$;

-- Likewise current_setting answers for the client's session, which the proxy passes as one setting.
ALTER FUNCTION current_setting(text) RENAME TO pg_dprovdb_current_setting;
ALTER FUNCTION current_setting(text, boolean) RENAME TO pg_dprovdb_current_setting;
CREATE FUNCTION pg_catalog.current_setting(name text, missing_ok boolean) RETURNS text
STABLE STRICT RETURN coalesce(
    nullif(pg_dprovdb_current_setting('dprovdb.session', true), '')::json
        ->> lower(name COLLATE "C"),
    pg_dprovdb_current_setting(name, missing_ok));
CREATE FUNCTION pg_catalog.current_setting(name text) RETURNS text
STABLE STRICT RETURN current_setting(name, false);

CREATE FUNCTION dprovdb.stderr(aggregate anyelement) RETURNS double precision
LANGUAGE sql AS 'SELECT NULL::double precision';
COMMENT ON FUNCTION dprovdb.stderr IS 'The standard error of a noisy aggregate';
CREATE FUNCTION dprovdb.low(aggregate anyelement, level double precision DEFAULT 0.95)
RETURNS anyelement LANGUAGE sql AS 'SELECT $1';
COMMENT ON FUNCTION dprovdb.low IS 'The low end of an interval for the noise in an aggregate';
CREATE FUNCTION dprovdb.high(aggregate anyelement, level double precision DEFAULT 0.95)
RETURNS anyelement LANGUAGE sql AS 'SELECT $1';
COMMENT ON FUNCTION dprovdb.high IS 'The high end of an interval for the noise in an aggregate';

-- psql before 17 asks for these columns under their old names, and `row.name` can call a function.
CREATE FUNCTION pg_catalog.daticulocale(pg_database) RETURNS text RETURN $1.datlocale;
CREATE FUNCTION pg_catalog.colliculocale(pg_collation) RETURNS text RETURN $1.colllocale;
