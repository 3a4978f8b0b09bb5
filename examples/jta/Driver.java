import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.Executors;

/** The driver protocol. Each request gets a thread, as in an application server. */
public class Driver {
    interface Service {
        /** Returns the reply. An exception means that the request certainly had no effect. */
        Map<String, Object> serve(Json request) throws Exception;
    }

    public static void main(String[] args) throws Exception {
        // Or Bitronix's threads would keep a broken process alive.
        Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            System.err.println(describe(error));
            Runtime.getRuntime().halt(1);
        });
        var requests = new BufferedReader(new InputStreamReader(System.in));
        var open = Json.parse(requests.readLine());
        Service service = args[0].equals("admin")
                ? new Admin(open)
                : new Application(open, args[0], Path.of(args[1]), Boolean.parseBoolean(args[2]));
        System.out.println(Json.write(Map.of("type", "ok")));

        var threads = Executors.newCachedThreadPool();
        for (String line; (line = requests.readLine()) != null; ) {
            var request = Json.parse(line);
            threads.execute(() -> System.out.println(Json.write(reply(service, request))));
        }
        Runtime.getRuntime().halt(0);
    }

    private static Map<String, Object> reply(Service service, Json request) {
        var reply = new HashMap<String, Object>();
        try {
            reply.putAll(service.serve(request));
        } catch (Exception error) {
            reply.putAll(Map.of("type", "fail", "error", describe(error)));
        }
        // Replies leave in any order, so each says what it answers.
        if (request.has("txn")) reply.put("txn", request.number("txn"));
        return reply;
    }

    /** The error, and the cause at the bottom of it. */
    static String describe(Throwable error) {
        var root = error;
        while (root.getCause() != null) root = root.getCause();
        var text = error.getClass().getSimpleName() + ": " + error.getMessage();
        return root == error ? text : root.getMessage() + " (" + text + ")";
    }
}
