//! The mistakes that `--set bug=NAME` can switch on.
//! A bug is a variant and a name here, and one branch where the mistake is made.

use std::str::FromStr;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Bug {
    #[default]
    None,
}

const NAMES: &[(&str, Bug)] = &[("none", Bug::None)];

impl FromStr for Bug {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = NAMES.iter().find(|(known, _)| *known == name);
        found.map(|&(_, bug)| bug).ok_or_else(|| {
            let names: Vec<_> = NAMES.iter().map(|&(name, _)| name).collect();
            format!("unknown bug; expected one of: {}", names.join(", "))
        })
    }
}
