//! Text with placeholders. Those known when the file is loaded are filled in at once; the rest
//! become slots, to be filled for each process of each cluster.

use std::collections::BTreeMap;

use indoubt_checkers::{Name, Role};

use crate::source::unknown;

const PLACEHOLDERS: [&str; 9] =
    ["name", "port", "data", "addr", "host", "peers", "here", "indoubt", "var"];

#[derive(Clone, Debug, PartialEq)]
pub struct Template(Vec<Part>);

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Text(String),
    Slot(Slot),
}

/// Nodes are given by their position in the system.
#[derive(Clone, Debug, PartialEq)]
pub enum Slot {
    Name,
    Port,
    Data,
    /// The port of the proxy on the link to that node.
    PortOf(usize),
    /// Names and addresses of these nodes, less the process's own.
    Peers(Vec<usize>),
}

/// What placeholders can refer to.
pub struct Scope<'a> {
    pub vars: &'a BTreeMap<String, String>,
    pub nodes: &'a [(Name, Role)],
    pub here: &'a str,
    pub indoubt: &'a str,
}

impl Template {
    /// Braces around anything but a lower-case word stay as they are, so JSON needs no escaping.
    /// `{{word}}` gives `{word}`.
    pub fn parse(mut text: &str, scope: &Scope) -> Result<Self, String> {
        let mut parts = Vec::new();
        while let Some(open) = text.find('{') {
            parts.push(Part::Text(text[..open].into()));
            let rest = &text[open + 1..];
            let escaped = rest.strip_prefix('{').and_then(placeholder);
            text = match (escaped, placeholder(rest)) {
                (Some((inner, after)), _) if after.starts_with('}') => {
                    parts.push(Part::Text(format!("{{{inner}}}")));
                    &after[1..]
                }
                (_, Some((inner, after))) => {
                    parts.extend(scope.expand(inner)?);
                    after
                }
                _ => {
                    parts.push(Part::Text("{".into()));
                    rest
                }
            };
        }
        parts.push(Part::Text(text.into()));
        Ok(Self(parts))
    }

    pub fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.0.iter().filter_map(|part| if let Part::Slot(slot) = part { Some(slot) } else { None })
    }

    pub fn fill<E>(&self, mut value: impl FnMut(&Slot) -> Result<String, E>) -> Result<String, E> {
        let text = |part: &Part| match part {
            Part::Text(text) => Ok(text.clone()),
            Part::Slot(slot) => value(slot),
        };
        self.0.iter().map(text).collect()
    }
}

/// Splits the text after an opening brace into a placeholder and what follows it.
fn placeholder(text: &str) -> Option<(&str, &str)> {
    let (inner, after) = text.split_once('}')?;
    let (word, argument) = inner.split_once(':').unwrap_or((inner, ""));
    let is_word = !word.is_empty() && word.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    (is_word && !argument.contains(['{', ' ', '"'])).then_some((inner, after))
}

impl Scope<'_> {
    fn expand(&self, inner: &str) -> Result<Vec<Part>, String> {
        let text = |text: &str| Part::Text(text.into());
        let (word, argument) = match inner.split_once(':') {
            Some((word, argument)) => (word, Some(argument)),
            None => (inner, None),
        };
        Ok(vec![match (word, argument) {
            ("name", None) => Part::Slot(Slot::Name),
            ("port", None) => Part::Slot(Slot::Port),
            ("data", None) => Part::Slot(Slot::Data),
            ("here", None) => text(self.here),
            ("indoubt", None) => text(self.indoubt),
            ("var", Some(key)) => {
                text(self.vars.get(key).ok_or_else(|| unknown("variable", key, self.vars.keys()))?)
            }
            ("host", Some(node)) => self.node(node).map(|_| text("127.0.0.1"))?,
            ("port", Some(node)) => Part::Slot(Slot::PortOf(self.node(node)?)),
            ("addr", Some(node)) => {
                return Ok(vec![text("127.0.0.1:"), Part::Slot(Slot::PortOf(self.node(node)?))]);
            }
            ("peers", role) => {
                let role: Option<Role> = role.map(super::resolve::keyword).transpose()?;
                let chosen = |&index: &usize| role.is_none_or(|role| self.nodes[index].1 == role);
                Part::Slot(Slot::Peers((0..self.nodes.len()).filter(chosen).collect()))
            }
            ("var", None) => return Err("`{var}` needs a variable, as in `{var:KEY}`".into()),
            ("addr" | "host", None) => {
                return Err(format!("`{{{word}}}` needs a node, as in `{{{word}:NODE}}`"));
            }
            _ if PLACEHOLDERS.contains(&word) => {
                return Err(format!("`{{{word}}}` takes nothing after a colon"));
            }
            _ => return Err(unknown("placeholder", word, PLACEHOLDERS)),
        }])
    }

    fn node(&self, name: &str) -> Result<usize, String> {
        let names = self.nodes.iter().map(|(name, _)| name);
        names.clone().position(|known| known == name).ok_or_else(|| unknown("node", name, names))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(text: &str) -> Result<String, String> {
        let vars = [("bug".into(), "{port}".into())].into();
        let nodes = [("c".into(), Role::Coordinator), ("p1".into(), Role::Participant)];
        let scope = Scope { vars: &vars, nodes: &nodes, here: "/here", indoubt: "indoubt" };
        Template::parse(text, &scope)?.fill(|slot| Ok(format!("<{slot:?}>")))
    }

    #[test]
    fn placeholders_become_text_or_slots() {
        assert_eq!(fill("{here}/x={addr:p1}").unwrap(), "/here/x=127.0.0.1:<PortOf(1)>");
        assert_eq!(fill("{peers:participant}").unwrap(), "<Peers([1])>");
    }

    #[test]
    fn a_variables_value_is_never_expanded() {
        assert_eq!(fill("{var:bug}").unwrap(), "{port}");
    }

    #[test]
    fn json_and_doubled_braces_stay_literal() {
        assert_eq!(
            fill(r#"{"a":{"p":{port}}} {{port}} {"#).unwrap(),
            r#"{"a":{"p":<Port>}} {port} {"#
        );
    }

    #[test]
    fn a_misspelt_placeholder_is_an_error() {
        assert!(fill("{prot}").unwrap_err().starts_with("unknown placeholder `prot`"));
        assert!(fill("{addr:p2}").unwrap_err().starts_with("unknown node `p2`"));
    }
}
