//! Declares the log records of a role.

/// Takes an enum and implements [`Data`](crate::machine::Data) for it. A variant with named fields
/// begins with `txn`, and is about that transaction. A tuple variant is about the whole node.
/// In the log, a variant's name is in kebab case.
macro_rules! records {
    (
        enum $name:ident $(<$parameter:ident>)? {
            $($(#[$doc:meta])* $kind:ident $({ $txn:ident: Txn $($rest:tt)* })? $(($value:ty))?,)*
        }
    ) => {
        #[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub(crate) enum $name $(<$parameter>)? {
            $($(#[$doc])* $kind $({ $txn: Txn $($rest)* })? $(($value))?,)*
        }

        impl $(<$parameter: $crate::machine::Value>)? $crate::machine::Data
            for $name $(<$parameter>)?
        {
            fn txn(&self) -> Option<Txn> {
                match *self {
                    $($(Self::$kind { $txn, .. } => Some($txn),)?)*
                    #[allow(unreachable_patterns, reason = "some roles have no tuple variant")]
                    _ => None,
                }
            }
        }
    };
}

pub(crate) use records;
