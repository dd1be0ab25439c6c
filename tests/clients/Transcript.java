import java.math.BigDecimal;
import java.sql.*;

/** Prints what the driver reports, to be compared between two servers. */
class Transcript {
    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            System.out.println("valid " + connection.isValid(60));
            prepared(connection);
            metadata(connection.getMetaData());
            transaction(connection);
        }
    }

    /** After five runs, the driver turns to a named statement and binary results. */
    static void prepared(Connection connection) throws SQLException {
        PreparedStatement adults = connection.prepareStatement(
            "SELECT sex, count(*), max(age) FROM adult WHERE age > ? AND race = ANY(?)"
                + " GROUP BY 1 ORDER BY 1");
        PreparedStatement visits = connection.prepareStatement(
            "SELECT urgent, min(day), count(*), round(count(*) / 7.0, 2), count(*)::float8"
                + " FROM clinic.visits WHERE day > ? AND arrived < ? AND fee < ? AND weight > ?"
                + " AND urgent = ? AND \"Ward\" = ? AND minutes > ? GROUP BY 1");
        System.out.println(adults.getParameterMetaData().getParameterTypeName(1));
        for (int i = 0; i < 8; i++) {
            adults.setInt(1, 30 + i);
            adults.setArray(2, connection.createArrayOf("text", new String[] {"Black", "White"}));
            print("adults", adults.executeQuery());
            visits.setDate(1, Date.valueOf("2023-06-01"));
            visits.setTimestamp(2, Timestamp.valueOf("2024-06-01 12:00:00"));
            visits.setBigDecimal(3, new BigDecimal("99.99"));
            visits.setDouble(4, 7.5);
            visits.setBoolean(5, i % 2 == 0);
            visits.setString(6, "P\u00e9diatrie");
            visits.setShort(7, (short) 10);
            print("visits", visits.executeQuery());
        }
        ResultSetMetaData columns = adults.getMetaData();
        for (int i = 1; i <= columns.getColumnCount(); i++) {
            System.out.println(columns.getColumnLabel(i) + " " + columns.getColumnTypeName(i)
                + " " + columns.isAutoIncrement(i) + " " + columns.getTableName(i));
        }
    }

    static void metadata(DatabaseMetaData data) throws SQLException {
        System.out.println(data.getDatabaseProductVersion() + " " + data.getMaxColumnNameLength());
        print("schema", data.getSchemas(null, "clinic"), "TABLE_SCHEM");
        print("table", data.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME");
        print("column", data.getColumns(null, "clinic", "visits", "%"),
            "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS", "IS_NULLABLE");
        print("key", data.getPrimaryKeys(null, "clinic", "visits"));
        print("reference", data.getImportedKeys(null, "clinic", "visits"));
        print("index", data.getIndexInfo(null, "clinic", "visits", false, true));
        print("function", data.getFunctions(null, "pg_catalog", "lower"), "FUNCTION_NAME");
        System.out.println(data.getTypeInfo().next() + " " + data.getCatalogs().next()
            + " " + data.getTablePrivileges(null, "public", "adult").next()
            + " " + data.getSQLKeywords().length());
    }

    static void transaction(Connection connection) throws SQLException {
        connection.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        connection.setReadOnly(true);
        connection.setSchema("clinic");
        connection.setAutoCommit(false);
        System.out.println(connection.getTransactionIsolation() + " " + connection.getSchema());
        PreparedStatement countries = connection.prepareStatement(
            "SELECT country, count(*) FROM visits GROUP BY 1 ORDER BY 1");
        countries.setFetchSize(3);
        for (int i = 0; i < 8; i++) print("country", countries.executeQuery());

        Statement statement = connection.createStatement();
        statement.setQueryTimeout(1);
        for (String sql : new String[] {"CREATE TEMP TABLE t (n int)", "SELECT pg_sleep(600)"}) {
            Savepoint savepoint = connection.setSavepoint();
            try {
                statement.execute(sql);
            } catch (SQLException error) {
                System.out.println("error " + error.getSQLState());
                connection.rollback(savepoint);
            }
        }
        countries.setMaxRows(1);
        print("first", countries.executeQuery());
        connection.commit();
    }

    static void print(String label, ResultSet rows, String... names) throws SQLException {
        while (rows.next()) {
            StringBuilder line = new StringBuilder(label);
            for (String name : names) line.append(" " + rows.getObject(name));
            for (int i = 1; names.length == 0 && i <= rows.getMetaData().getColumnCount(); i++) {
                line.append(" " + rows.getObject(i));
            }
            System.out.println(line);
        }
    }
}
