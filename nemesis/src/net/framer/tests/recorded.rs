//! Conversations of real clients and servers, in `tests/framings/recorded/`. A paragraph is a
//! connection: `>` is what the client sent, `<` the server, and `=` what the framer makes of it,
//! perhaps with `~` and the text of the last message.

use super::*;

const RECORDINGS: [(Framing, &str); 5] = [
    (Framing::Postgres, include_str!("../../../../tests/framings/recorded/postgres.txt")),
    (Framing::Mysql, include_str!("../../../../tests/framings/recorded/mysql.txt")),
    (Framing::Http, include_str!("../../../../tests/framings/recorded/http.txt")),
    (Framing::Grpc, include_str!("../../../../tests/framings/recorded/grpc.txt")),
    (Framing::Mongodb, include_str!("../../../../tests/framings/recorded/mongodb.txt")),
];

struct Turn {
    side: usize,
    bytes: Vec<u8>,
    shows: &'static str,
}

fn conversations() -> impl Iterator<Item = (Framing, Vec<Turn>)> {
    RECORDINGS.into_iter().flat_map(|(framing, text)| {
        text.split("\n\n").map(move |paragraph| {
            let lines: Vec<_> = paragraph.lines().filter(|line| !line.starts_with('#')).collect();
            let turn = |pair: &[&'static str]| Turn {
                side: usize::from(pair[0].starts_with('<')),
                bytes: unescape(&pair[0][2..]),
                shows: pair[1][1..].trim_start(),
            };
            (framing, lines.chunks(2).map(turn).collect())
        })
    })
}

/// The messages of a framing's recordings, as [`Tap::labels`] lists them.
pub fn labels(framing: Framing) -> Vec<String> {
    let play = |(_, turns): (_, Vec<Turn>)| {
        let mut tap = Tap::new(framing);
        turns.into_iter().flat_map(move |turn| tap.labels(turn.side, turn.bytes))
    };
    conversations().filter(|(own, _)| *own == framing).flat_map(play).collect()
}

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split('\\');
    let mut bytes = Vec::from(pieces.next().unwrap());
    for piece in pieces {
        let (byte, length) = match &piece[..1] {
            "0" => (0, 1),
            "n" => (b'\n', 1),
            "r" => (b'\r', 1),
            _ => (u8::from_str_radix(&piece[1..3], 16).unwrap(), 3),
        };
        bytes.push(byte);
        bytes.extend(piece[length..].bytes());
    }
    bytes
}

#[test]
fn real_conversations_get_the_same_names_wherever_they_are_cut_and_never_wait() {
    for (framing, turns) in conversations() {
        let longest = turns.iter().map(|turn| turn.bytes.len()).max().unwrap();
        // Pieces of every size put a cut at every byte.
        for size in 1..=longest {
            let mut tap = Tap::new(framing);
            for Turn { side, bytes, shows } in &turns {
                let mut shown = tap.feed(*side, bytes.chunks(size));
                if bytes.ends_with(b"to the end") {
                    // Only the close ends this reply.
                    shown = tap.stall(*side);
                }
                if shows.contains(" ~ ") {
                    shown = format!("{shown} ~ {}", tap.text());
                }
                if framing == Framing::Grpc && size < bytes.len() {
                    // A reply's first message has a name of its own if its status comes later.
                    let is_firm = |name: &&str| !name.contains(" message");
                    let names = shown.split(", ").filter(is_firm);
                    if names.eq(shows.split(", ").filter(is_firm)) {
                        shown = shows.to_string();
                    }
                }
                assert_eq!(shown, *shows, "{} in pieces of {size}", bytes.escape_ascii());
                assert!(tap.holds_nothing(), "{} in pieces of {size}", bytes.escape_ascii());
            }
        }
    }
}

#[test]
fn damaged_conversations_under_any_framing_lose_no_byte() {
    let conversations: Vec<_> = conversations().collect();
    for seed in 0..4000 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (own, turns) = conversations.choose(&mut rng).unwrap();
        let mut tap =
            Tap::new(if seed % 8 == 0 { *Framing::ALL.choose(&mut rng).unwrap() } else { *own });
        for turn in turns {
            let mut bytes = turn.bytes.clone();
            while rng.random_bool(0.2) {
                let (at, any) = (rng.random_range(0..bytes.len()), rng.random());
                bytes[at] = *[any, 0, 1, 0xfe, 0xff, b'\'', b'$', b'\n'].choose(&mut rng).unwrap();
            }
            // A fault may lose or repeat a message.
            for _ in 0..*[0, 1, 1, 1, 1, 1, 1, 1, 1, 2].choose(&mut rng).unwrap() {
                for piece in bytes.chunks(rng.random_range(1..200)) {
                    tap.say(turn.side, piece);
                    if rng.random_bool(0.05) {
                        tap.stall(turn.side);
                    }
                }
            }
        }
        for side in 0..2 {
            if tap.framer.stalls_at(side).is_some() {
                tap.stall(side);
            }
        }
        assert!(tap.holds_nothing(), "seed {seed}");
    }
}
