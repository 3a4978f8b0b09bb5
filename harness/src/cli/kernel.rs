//! Whether the kernel is new enough to run nodes. The build refuses other platforms.

use anyhow::{Result, bail};

use crate::store::outcome::kernel_release;

/// The first that reports the end of a seccomp filter's last process.
const OLDEST: (u32, u32) = (5, 9);

/// A release that cannot be read is given the benefit of the doubt.
pub fn require_supported() -> Result<()> {
    let (release, (major, minor)) = (kernel_release(), OLDEST);
    if version(&release).is_some_and(|version| version < OLDEST) {
        bail!(
            "indoubt needs Linux {major}.{minor} or later to run a system, and this is {release}\n  \
             a container shares its host's kernel, so use a newer host or a virtual machine\n  \
             `check`, `report` and `export` work here"
        );
    }
    Ok(())
}

fn version(release: &str) -> Option<(u32, u32)> {
    let (major, rest) = release.split_once('.')?;
    let minor = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_compare_by_number_whatever_their_vendors_add() {
        for old in ["5.8.18", "4.18.0-553.el8_10.x86_64", "4.4.0-19041-Microsoft"] {
            assert!(version(old).unwrap() < OLDEST, "{old}");
        }
        for new in ["5.9", "5.9-rc1", "5.10.0-28-amd64", "6.0+", "10.1.2"] {
            assert!(version(new).unwrap() >= OLDEST, "{new}");
        }
        assert_eq!(["", "6", "6.x", "v6.1"].map(version), [None; 4]);
    }
}
