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
            '|^pg_lock_status$|^pg_blocking_pids$|^pg_stat_get_backend_|^pg_logical_emit_message$'
            '|^pg_export_snapshot$')
    LOOP
        EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', function);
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

CREATE FUNCTION dprovdb.stderr(aggregate anyelement) RETURNS double precision
LANGUAGE sql AS 'SELECT NULL::double precision';
COMMENT ON FUNCTION dprovdb.stderr IS 'The standard error of a noisy aggregate';

-- psql before 17 asks for these columns under their old names, and `row.name` can call a function.
CREATE FUNCTION pg_catalog.daticulocale(pg_database) RETURNS text RETURN $1.datlocale;
CREATE FUNCTION pg_catalog.colliculocale(pg_collation) RETURNS text RETURN $1.colllocale;
