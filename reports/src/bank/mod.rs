//! The bank workload's share of a report: its operations, its accounts and its money.
//! No other module matches on an [`Op`](indoubt_checkers::Op), or reads a leg or a balance.

mod accounts;
pub(crate) mod final_state;
pub(crate) mod money;
pub(crate) mod operation;
pub(crate) mod total;
