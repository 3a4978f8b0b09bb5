//! Says which of a message's HTTP or gRPC headers the history may quote.

/// The beginnings of the protocols' own headers, which say nothing of a transaction.
const OF_THE_PROTOCOL: [&str; 16] = [
    ":",
    "accept",
    "cache-",
    "connection",
    "content-",
    "date",
    "expect",
    "grpc-",
    "host",
    "keep-alive",
    "proxy-",
    "server",
    "trailer",
    "transfer-encoding",
    "user-agent",
    "vary",
];
/// A header with one of these in its name may hold a secret.
const OF_A_SECRET: [&str; 9] =
    ["auth", "cookie", "credential", "key", "passw", "secret", "session", "signature", "token"];

/// Whether a header is the application's own, and so may have an id, and is no secret.
pub fn is_quotable_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_secret = OF_A_SECRET.iter().any(|word| name.contains(word));
    let is_of_protocol =
        name == "te" || OF_THE_PROTOCOL.iter().any(|start| name.starts_with(start));
    name.contains("idempotency") || !is_secret && !is_of_protocol
}
