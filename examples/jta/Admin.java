import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** `setup` and `inspect`, in plain JDBC. It has no transaction manager, and so resolves nothing. */
record Admin(Json open) implements Driver.Service {
    static String url(Json node) {
        return "jdbc:postgresql://" + node.text("addr") + "/postgres?user=postgres&sslmode=disable"
                + "&gssEncMode=disable&assumeMinServerVersion=15&connectTimeout=2&socketTimeout=2";
    }

    @Override
    public Map<String, Object> serve(Json request) throws SQLException {
        for (var node : open.list("nodes")) {
            if (request.has("node") && !request.text("node").equals(node.text("name"))) continue;
            try (var connection = DriverManager.getConnection(url(node))) {
                if (request.text("f").equals("inspect")) return inspect(connection);
                setUp(connection, node.text("name"));
            }
        }
        return Map.of("type", "ok");
    }

    private void setUp(Connection connection, String node) throws SQLException {
        try (var statement = connection.createStatement()) {
            statement.addBatch("DROP TABLE IF EXISTS accounts, transfers");
            statement.addBatch("CREATE TABLE accounts (id INT PRIMARY KEY, balance BIGINT CHECK (balance >= 0), last_txn BIGINT)");
            statement.addBatch("CREATE TABLE transfers (place SERIAL, txn BIGINT PRIMARY KEY)");
            for (var account : open.list("accounts")) {
                if (!account.text("node").equals(node)) continue;
                statement.addBatch("INSERT INTO accounts VALUES (" + account.number("id") + ", " + account.number("balance") + ")");
            }
            statement.executeBatch();
        }
    }

    private static Map<String, Object> inspect(Connection connection) throws SQLException {
        // Bitronix's ids do not name the transfer, but its advisory lock does. A lock with no
        // process is a prepared branch's. This comes first, so that a branch that commits
        // meanwhile is in one list or both, never in neither.
        var inDoubt = column(connection, "SELECT objid::bigint FROM pg_locks WHERE locktype = 'advisory' AND pid IS NULL");
        connection.setAutoCommit(false);
        connection.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        var balances = new HashMap<Object, Object>();
        for (var row : query(connection, "SELECT id, balance FROM accounts")) balances.put(row.get(0), row.get(1));
        var committed = column(connection, "SELECT txn FROM transfers ORDER BY place");
        return Map.of("type", "ok", "balances", balances, "committed", committed, "in_doubt", inDoubt);
    }

    private static List<Object> column(Connection connection, String sql) throws SQLException {
        return query(connection, sql).stream().map(row -> row.get(0)).toList();
    }

    static List<List<Object>> query(Connection connection, String sql) throws SQLException {
        var rows = new ArrayList<List<Object>>();
        try (var statement = connection.createStatement(); var found = statement.executeQuery(sql)) {
            while (found.next()) {
                var row = new ArrayList<>();
                for (int i = 1; i <= found.getMetaData().getColumnCount(); i++) row.add(found.getObject(i));
                rows.add(row);
            }
        }
        return rows;
    }
}
