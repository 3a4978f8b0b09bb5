//! Declares the messages of a protocol, each of which is about one transaction.

/// Takes an enum whose variants all have a field `txn`. On the wire, a variant's name in kebab case
/// is the `kind` that schedules aim at. A last entry `..Variant(Type)` includes another set of
/// messages, which keep their own kinds.
macro_rules! messages {
    (
        $(#[$attribute:meta])*
        enum $name:ident {
            $($(#[$doc:meta])* $kind:ident { $($fields:tt)* },)*
            $(..$variant:ident($included:ty),)?
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(tag = "kind", rename_all = "kebab-case")]
        pub(crate) enum $name {
            $($(#[$doc])* $kind { $($fields)* },)*
            $(#[serde(untagged)] $variant($included),)?
        }

        impl $crate::machine::Data for $name {
            fn txn(&self) -> Option<$crate::machine::Txn> {
                match self {
                    $(Self::$kind { txn, .. } => Some(*txn),)*
                    $(Self::$variant(message) => message.txn(),)?
                }
            }
        }

        $(impl From<$included> for $name {
            fn from(message: $included) -> Self {
                Self::$variant(message)
            }
        })?
    };
}

pub(crate) use messages;
