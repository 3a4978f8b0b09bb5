//! Tells which files are of one kind.

/// A word is taken for a random id on two of three signs: it has this length, it is hex, and it mixes
/// letters with digits in several places.
const SHORTEST_RANDOM: usize = 6;

/// A file's name with `*` for each counter or id in it: `wal/000012.log` becomes `wal/*.log`.
pub fn file_class(name: &str) -> String {
    let mut class = String::new();
    let mut push = |text: &str| match text {
        // An id may have several parts, as a UUID has.
        "*" if class.trim_end_matches(['-', '_']).ends_with('*') => {
            class.truncate(class.trim_end_matches(['-', '_']).len());
        }
        _ => class.push_str(text),
    };
    let is_hex = |word: &str| word.bytes().all(|byte| byte.is_ascii_hexdigit());
    for piece in name.split_inclusive(|c: char| !c.is_ascii_alphanumeric()) {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
        let runs = word.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let runs: Vec<_> = runs.map(String::from_utf8_lossy).collect();
        let signs = [word.len() >= SHORTEST_RANDOM, is_hex(word), runs.len() > 2];
        let is_random = signs.into_iter().filter(|&sign| sign).count() > 1;
        // The middle parts of a UUID may have no digit.
        if is_random || word.len() == 4 && is_hex(word) && name.matches('-').count() >= 4 {
            push("*");
        } else {
            for run in &runs {
                push(if run.starts_with(|c: char| c.is_ascii_digit()) { "*" } else { run });
            }
        }
        push(&piece[word.len()..]);
    }
    class
}

#[cfg(test)]
mod tests {
    use super::file_class;

    #[test]
    fn counters_and_ids_do_not_tell_files_apart() {
        let cases = [
            ("wal/000012.log", "wal/*.log"),
            ("pg_wal/00000001000000000000000A", "pg_wal/*"),
            ("pg_twophase/000002DF", "pg_twophase/*"),
            ("btm2.tlog", "btm*.tlog"),
            ("tx/9f0c1e2a-beef-4c1d-a0b1-0123456789ab.rec", "tx/*.rec"),
            ("tx/0_ffff7f000001_a1b2c3d4_65f0_1", "tx/*"),
            ("collection-4-8123.wt", "collection-*.wt"),
            ("state.k3j9xq2m", "state.*"),
            ("engine.next", "engine.next"),
            ("données/é1", "données/é*"),
            (".", "."),
        ];
        for (name, class) in cases {
            assert_eq!(file_class(name), class);
        }
    }
}
