import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** As much JSON as the driver protocol needs, since the JDK has none. */
record Json(Object value) {
    /** A bracket, a string or a bare word. Requests have no escapes, and no fractions. */
    private static final Pattern TOKEN = Pattern.compile("[\\[\\]{}]|\"([^\"]*)\"|[-\\w]+");

    static Json parse(String line) {
        return next(TOKEN.matcher(line));
    }

    /** The next value, or null at a closing bracket. */
    private static Json next(Matcher tokens) {
        tokens.find();
        switch (tokens.group()) {
            case "]", "}":
                return null;
            case "[":
                var items = new ArrayList<Json>();
                for (Json item; (item = next(tokens)) != null; ) items.add(item);
                return new Json(items);
            case "{":
                var fields = new HashMap<String, Json>();
                for (Json key; (key = next(tokens)) != null; ) fields.put((String) key.value, next(tokens));
                return new Json(fields);
            default:
                return new Json(tokens.group(1) == null ? tokens.group() : tokens.group(1));
        }
    }

    boolean has(String key) {
        return ((Map<?, ?>) value).containsKey(key);
    }

    String text(String key) {
        return (String) field(key);
    }

    long number(String key) {
        return Long.parseLong(text(key));
    }

    @SuppressWarnings("unchecked")
    List<Json> list(String key) {
        return (List<Json>) field(key);
    }

    private Object field(String key) {
        return ((Json) ((Map<?, ?>) value).get(key)).value;
    }

    /** Writes maps, lists, strings, numbers and null. */
    static String write(Object value) {
        if (value instanceof Map<?, ?> map) {
            return map.entrySet().stream()
                    .map(field -> write(field.getKey().toString()) + ":" + write(field.getValue()))
                    .collect(Collectors.joining(",", "{", "}"));
        }
        if (value instanceof List<?> list) {
            return list.stream().map(Json::write).collect(Collectors.joining(",", "[", "]"));
        }
        if (value instanceof String text) {
            return '"' + text.replaceAll("[\\\\\"]", "\\\\$0").replaceAll("\\p{Cntrl}+", " ") + '"';
        }
        return String.valueOf(value);
    }
}
