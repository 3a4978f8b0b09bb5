//! The classes of bursts: one for each step of a protocol, whatever the data.

use super::*;

fn kind(bursts: &Bursts, bytes: &[u8]) -> String {
    bursts.label(0, bytes).kind.into()
}

fn random_bytes(rng: &mut ChaCha8Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| rng.random()).collect()
}

fn with_length(payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes(), payload].concat()
}

#[test]
fn a_burst_with_words_is_classed_by_those_that_are_no_data() {
    let cases: [(&[u8], &str); 19] = [
        (
            b"{\"xid\":\"1.123\",\"op\":\"prepare\",\"rid\":814}\n{\"op\":\"put\"}\n",
            "burst prepare",
        ),
        (b"{\"src\":\"north\",\"body\":{\"type\":\"commit-ok\"}}\n", "burst commit-ok"),
        (b"{\"account\":\"alice\",\"step\":\"debit\"}\n", "burst debit"),
        (b"{\"id\":7,\"result\":41}\n", "burst result"),
        (b"{\"id\":7,\"error\":{\"code\":-1}}\n", "burst error"),
        (b"\0\0\0\x0d{\"op\":\"ping\"}", "burst ping"),
        (b"PREPARE tx-41 alice -5\n", "burst PREPARE"),
        (b"41 beef vote 41 yes\n", "burst vote yes"),
        (b"id=41 op=commit\n", "burst commit"),
        (b"OK\nCOMMIT 41\n", "burst OK"),
        (b"*2\r\n$3\r\nGET\r\n$5\r\nalice\r\n", "burst GET"),
        (b"POST /txn/41/try?a=3 HTTP/1.1\r\n\r\n", "burst POST /txn/*/try"),
        (b"HTTP/1.1 409 Conflict\r\n\r\n", "burst HTTP 409"),
        // The length of the first is a letter.
        (b"Q\0\0\0AUPDATE accounts SET balance = balance + -2 WHERE id = 100000\0", "burst UPDATE"),
        (b"C\0\0\0\x14COMMIT PREPARED\0Z\0\0\0\x05I", "burst COMMIT PREPARED"),
        (b"\x11\0\0\0\x03XA COMMIT 't-41'", "burst XA COMMIT"),
        (b"\x9f\x31\xc4\0\0\0\0\0\xe1\xd2\x09account/2\x80", "burst account"),
        (b"6f1ed002-ab55-4c2e-9d3a-0c7d1e5b8a90\n", "burst"),
        (b"qZkXwPvbTr 41\n", "burst"),
    ];
    for (bytes, shows) in cases {
        assert_eq!(kind(&Bursts::default(), bytes), shows, "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_binary_message_is_classed_by_the_type_beside_its_length() {
    // Each header gives the length of a type, an id of 16 bytes and `extra` more.
    let headers: [fn(u8, u8) -> Vec<u8>; 8] = [
        |kind, extra| vec![0, 0, 0, 17 + extra, kind],
        |kind, extra| vec![0, 0, 0, extra, kind],
        |kind, extra| vec![21 + extra, 0, 0, 0, kind],
        |kind, extra| vec![0, 0, 0, 0, 0, 0, 0, 17 + extra, kind],
        |kind, extra| vec![0, 17 + extra, kind],
        |kind, extra| vec![0, 0, 0, 18 + extra, 0, kind],
        |kind, extra| vec![kind, 0, 0, 0, 16 + extra],
        |kind, extra| vec![0xca, 0xfe, kind, 16 + extra, 0, 0, 0],
    ];
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for header in headers {
        let bursts = Bursts::default();
        for _ in 0..500 {
            let types: Vec<u8> =
                (0..rng.random_range(1..4)).map(|_| rng.random_range(1..6)).collect();
            let mut message = |&kind: &u8| {
                let extra = rng.random_range(0..3) * 8;
                [header(kind, extra), random_bytes(&mut rng, 16 + usize::from(extra))].concat()
            };
            let bytes: Vec<u8> = types.iter().flat_map(&mut message).collect();
            let shows = format!("burst 0x0{}", types[0]);
            assert_eq!(kind(&bursts, &bytes), shows, "{bytes:02x?}");
        }
    }
}

#[test]
fn protocol_buffers_in_a_chunk_are_classed_by_their_first_field() {
    let from_etcd = b"37\r\n\0\0\0\0\0\0\0\x2f\x08\x04\x10\xf3\xce\xd6\xc6\xa0\x96\xe6\x8d\x93\x01\x18\
        \xec\x9a\x9f\xba\x8b\xde\xe1\xbd\x4e\x20\x02\x28\0\x30\x42\x40\0\x4a\x0a\x12\x08\x0a\x02\x28\0\
        \x10\0\x18\0\x50\0\x58\0\r\n";
    assert_eq!(kind(&Bursts::default(), from_etcd), "burst 0x04");
}

#[test]
fn random_bytes_hardly_ever_have_a_class() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let bursts = (0..10_000).map(|index| random_bytes(&mut rng, 16 + index % 200));
    let classed: Vec<_> = bursts.filter(|it| kind(&Bursts::default(), it) != "burst").collect();
    assert!(classed.len() <= 3, "{classed:02x?}");
}

#[test]
fn an_id_or_a_counter_beside_the_length_soon_gives_no_class() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (ids, counters) = (Bursts::default(), Bursts::default());
    for count in 1..=u8::MAX {
        let id = kind(&ids, &with_length(&random_bytes(&mut rng, 16)));
        let counter = kind(&counters, &with_length(&[count, 0xff]));
        assert!(count < 5 || id == "burst", "{id}");
        assert!(count <= 16 || counter == "burst", "{counter}");
    }
    assert_eq!(kind(&Bursts::default(), &[5, 0, 0, 0, 1, 0, 0, 0, 9]), "burst");
}

#[test]
fn a_link_has_boundedly_many_classes_and_keeps_its_first() {
    let bursts = Bursts::default();
    let words = ('g'..='z').flat_map(|a| ('g'..='z').map(move |b| format!("{a}o{b}\n")));
    let classed = words.filter(|word| kind(&bursts, word.as_bytes()) != "burst");
    assert_eq!(classed.count(), 64);
    assert_eq!(kind(&bursts, b"gog\n"), "burst gog");
}

#[test]
fn an_encrypted_connection_has_no_classes() {
    for framing in [Framing::Raw, Framing::JsonLines] {
        let mut tap = Tap::new(framing);
        tap.say(0, CLIENT_HELLO);
        tap.say(1, "prepare 41\n");
        assert_eq!(tap.last, Label::burst());
    }
}
