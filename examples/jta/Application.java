import bitronix.tm.TransactionManagerServices;
import bitronix.tm.resource.jdbc.PoolingDataSource;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import javax.transaction.RollbackException;
import javax.transaction.TransactionManager;

/** Transfers and reads as JTA transactions. Commit and recovery are wholly Bitronix's. */
class Application implements Driver.Service {
    private final Map<String, PoolingDataSource> pools = new TreeMap<>();
    private final TransactionManager manager;

    Application(Json open, String name, Path data, boolean syncsNewJournal) throws Exception {
        Path first = data.resolve("btm1.tlog"), second = data.resolve("btm2.tlog");
        var isNew = !Files.exists(first);
        TransactionManagerServices.getConfiguration()
                .setServerId(name) // Recovery takes only the branches that bear this id.
                .setLogPart1Filename(first.toString())
                .setLogPart2Filename(second.toString())
                .setBackgroundRecoveryIntervalSeconds(1) // The default is a minute.
                .setWarnAboutZeroResourceTransaction(false)
                .setDisableJmx(true);
        for (var node : open.list("nodes")) pools.put(node.text("name"), pool(node));
        manager = TransactionManagerServices.getTransactionManager(); // It recovers as it starts.
        if (isNew && syncsNewJournal) {
            // Bitronix has synced only the file that it writes to first.
            sync(second);
            sync(data);
        }
    }

    private static void sync(Path path) throws Exception {
        try (var file = FileChannel.open(path)) {
            file.force(true);
        }
    }

    private static PoolingDataSource pool(Json node) {
        var pool = new PoolingDataSource();
        pool.setUniqueName(node.text("name"));
        pool.setClassName("org.postgresql.xa.PGXADataSource");
        pool.getDriverProperties().setProperty("url", Admin.url(node));
        pool.setMaxPoolSize(16);
        pool.setAcquisitionTimeout(1);
        pool.setAcquisitionInterval(0);
        pool.setTestQuery("SELECT 1"); // Or a broken connection would stay in the pool.
        pool.setShareTransactionConnections(true);
        pool.init();
        return pool;
    }

    @Override
    public Map<String, Object> serve(Json request) throws Exception {
        manager.begin();
        try {
            return request.text("f").equals("read") ? read() : transfer(request);
        } finally {
            if (manager.getTransaction() != null) manager.rollback();
        }
    }

    private Map<String, Object> transfer(Json request) throws Exception {
        var legs = new ArrayList<>(request.list("legs"));
        // All lock by server and then by account, so that none wait for each other across servers.
        legs.sort(Comparator.comparing((Json leg) -> leg.text("node")).thenComparing(leg -> leg.number("account")));
        var txn = request.number("txn");
        for (var leg : legs) {
            execute(leg.text("node"), "UPDATE accounts SET balance = balance + %s, last_txn = %s WHERE id = %s"
                    .formatted(leg.number("delta"), txn, leg.number("account")));
        }
        for (var node : legs.stream().map(leg -> leg.text("node")).distinct().toList()) {
            // For `inspect`. The row is numbered under the accounts' locks, which gives the order
            // of their writers, and the advisory lock says whose a prepared branch is.
            execute(node, "INSERT INTO transfers (txn) VALUES (%1$s); SELECT pg_advisory_xact_lock(%1$s)".formatted(txn));
        }
        try {
            manager.commit();
            return Map.of("type", "ok");
        } catch (Exception error) {
            // Of JTA's exceptions, only this one promises that nothing was committed.
            return Map.of("type", error instanceof RollbackException ? "fail" : "info", "error", Driver.describe(error));
        }
    }

    /** Locks every account, since the servers share no snapshot. */
    private Map<String, Object> read() throws SQLException {
        Map<Object, Object> balances = new HashMap<>(), writers = new HashMap<>();
        for (var pool : pools.values()) {
            try (var connection = pool.getConnection()) {
                for (var row : Admin.query(connection, "SELECT id, balance, last_txn FROM accounts ORDER BY id FOR SHARE")) {
                    balances.put(row.get(0), row.get(1));
                    writers.put(row.get(0), row.get(2));
                }
            }
        }
        // An answer shows that a server kept its locks until all had been taken.
        for (var node : pools.keySet()) execute(node, "SELECT 1");
        return Map.of("type", "ok", "value", balances, "last", writers);
    }

    private void execute(String node, String sql) throws SQLException {
        try (var connection = pools.get(node).getConnection(); var statement = connection.createStatement()) {
            statement.execute(sql);
        }
    }
}
