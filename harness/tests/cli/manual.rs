//! The repository's Markdown: each relative link leads somewhere, and the manual's index is whole.

use std::fs;
use std::path::{Path, PathBuf};

/// Folders that builds and runs leave in a checkout, and the stored output of releases.
const GENERATED: [&str; 3] = ["target", "indoubt-out", "formats"];

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize().unwrap()
}

/// Symbolic links are not followed, since a page's links are relative to its real folder.
fn pages_under(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || GENERATED.contains(&name.as_str()) {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            pages.extend(pages_under(&entry.path()));
        } else if name.ends_with(".md") {
            pages.push(entry.path());
        }
    }
    pages
}

/// A page without its fenced code, where `#` begins no heading.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The targets of a page's inline links and images, other than URLs.
fn relative_links(page: &Path) -> Vec<String> {
    let outside_code: String = prose(page).split('`').step_by(2).collect();
    let mut links = Vec::new();
    for (open, close) in [("](", ')'), ("src=\"", '"')] {
        let targets = outside_code.split(open).skip(1).filter_map(|rest| rest.split(close).next());
        links.extend(targets.filter(|target| !target.contains("://")).map(String::from));
    }
    links
}

/// The anchor that GitHub gives to a line, if it is a heading.
fn anchor(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim().to_lowercase();
    let kept = title.replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "");
    Some(kept.replace(' ', "-"))
}

/// The file or folder that a link leads to, if both it and the link's anchor exist.
fn follow(page: &Path, link: &str) -> Option<PathBuf> {
    let (path, wanted) = link.split_once('#').unwrap_or((link, ""));
    let target = match path {
        "" => page.to_owned(),
        _ => page.parent()?.join(path).canonicalize().ok()?,
    };
    let is_found =
        wanted.is_empty() || prose(&target).lines().filter_map(anchor).any(|name| name == wanted);
    is_found.then_some(target)
}

#[test]
fn every_relative_link_and_anchor_leads_somewhere() {
    let mut broken = Vec::new();
    for page in pages_under(&repository()) {
        let links = relative_links(&page).into_iter().filter(|link| follow(&page, link).is_none());
        broken.extend(links.map(|link| format!("{}: {link}", page.display())));
    }
    assert!(broken.is_empty(), "these lead nowhere: {broken:#?}");
}

#[test]
fn every_page_of_the_manual_is_in_the_index() {
    let manual = repository().join("docs");
    let index = manual.join("README.md");
    let listed: Vec<_> =
        relative_links(&index).iter().filter_map(|link| follow(&index, link)).collect();
    let mut unlisted = pages_under(&manual);
    unlisted.retain(|page| *page != index && !listed.contains(page));
    assert!(unlisted.is_empty(), "docs/README.md lacks {unlisted:#?}");
}
