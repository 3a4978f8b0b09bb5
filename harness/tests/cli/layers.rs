//! The folders of `src/` stand in layers, and each may use only those below it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top. Folders on one line may not use each other.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["campaign", "compare", "doctor", "gate"],
    &["hunt"],
    &["trial"],
    &["inject"],
    &["workload"],
    &["cluster"],
    &["schedule"],
    &["system"],
    &["store"],
];

fn depth(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&folder))
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// What the file at `path`, from `src/`, names at the crate's root and may not use.
fn misuses(path: &Path, text: &str) -> Vec<String> {
    let own = path.iter().next().unwrap().to_str().unwrap();
    let levels = path.iter().count() - usize::from(path.ends_with("mod.rs"));
    // Inside a module of tests, `super` is the file itself.
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let by_super = "super::".repeat(levels);
    let paths = text.split("crate::").skip(1).chain(code.split(&by_super).skip(1));
    let firsts = paths.flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    let names = firsts.filter_map(|rest| {
        rest.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next()
    });
    let is_misuse =
        |name: &&str| *name != own && depth(name).is_some() && depth(name) <= depth(own);
    names.filter(is_misuse).map(|name| format!("{} uses {name}", path.display())).collect()
}

#[test]
fn no_folder_uses_one_above_or_beside_it() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for file in files(&src).iter().filter(|file| **file != src.join("main.rs")) {
        let path = file.strip_prefix(&src).unwrap();
        let folder = path.iter().next().unwrap().to_str().unwrap();
        assert!(depth(folder).is_some(), "{} is in no layer", path.display());
        found.extend(misuses(path, &fs::read_to_string(file).unwrap()));
    }
    assert_eq!(found, [""; 0]);
}

#[test]
fn a_use_from_above_is_seen_however_it_is_spelt() {
    let count = |path: &str, text: &str| misuses(Path::new(path), text).len();
    assert_eq!(count("gate/mod.rs", "use crate::cli::Subject;"), 1);
    assert_eq!(count("gate/mod.rs", "use crate::{hunt::Done, campaign};"), 1);
    assert_eq!(count("gate/mod.rs", "use super::cli;"), 1);
    assert_eq!(count("store/folder.rs", "if super::super::campaign::is_in(path) {}"), 1);
    assert_eq!(count("gate/mod.rs", "use crate::{hunt, trial};\nuse crate::gate::Gate;"), 0);
}
