//! All that is on disk: run folders, saved histories, scratch space, and the encodings of text.

pub mod folder;
pub mod form;
pub mod outcome;
pub mod saved;
pub mod scratch;
pub mod source;
pub mod text;
pub mod tree;
