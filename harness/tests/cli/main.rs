//! Tests of the `indoubt` binary, through real processes and sockets.

mod bad_input;
mod processes;
mod sandbox;
mod verdicts;
