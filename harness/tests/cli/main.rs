//! Tests of the `indoubt` binary, through real processes and sockets.

mod bad_input;
mod machines;
mod points;
mod processes;
mod sandbox;
mod verdicts;
