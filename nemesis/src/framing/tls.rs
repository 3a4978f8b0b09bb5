//! Recognises the start of a TLS connection, whose messages no framing can read.

/// Whether these bytes begin a ClientHello, or `None` while they are too few to tell.
pub fn is_client_hello(bytes: &[u8]) -> Option<bool> {
    // A handshake record of TLS 1.x, a ClientHello under 64 KiB, and that hello's major version.
    let signature = [(0, 0x16..=0x16), (1, 3..=3), (2, 1..=4), (5, 1..=1), (6, 0..=0), (9, 3..=3)];
    for (at, allowed) in signature {
        if !allowed.contains(bytes.get(at)?) {
            return Some(false);
        }
    }
    Some(true)
}
