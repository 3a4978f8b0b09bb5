//! Tells from a program's ELF headers whether a preloaded library can change its clock.
//! Only the headers and the section names are read, however large the program is.

use std::fs::File;
use std::os::unix::fs::FileExt;

const HEADER_BYTES: u64 = 64;
const MOST_TABLE_BYTES: u64 = 1 << 20;
const GO_SECTIONS: [&[u8]; 3] = [b".go.buildinfo", b".note.go.buildid", b".gopclntab"];

pub fn obstacle(program: &File, shim: &[u8]) -> Option<&'static str> {
    let header = read(program, 0, HEADER_BYTES).filter(|header| header.starts_with(b"\x7fELF"))?;
    // The word size and byte order, then the processor.
    if header[4..6] != shim[4..6] || header[18..20] != shim[18..20] {
        Some("it is built for another architecture than indoubt")
    } else if is_go(program, &header) == Some(true) {
        Some("it is a Go program, which reads the clock without the C library")
    } else if !names_a_loader(program, &header)? {
        Some("it is statically linked")
    } else {
        None
    }
}

fn names_a_loader(program: &File, header: &[u8]) -> Option<bool> {
    let (start, size, count) = (long(header, 32)?, short(header, 54)?, short(header, 56)?);
    let segments = read(program, start, size * count)?;
    let is_loader = |segment: &[u8]| segment.starts_with(&libc::PT_INTERP.to_ne_bytes());
    Some(segments.chunks(size.max(1) as usize).any(is_loader))
}

fn is_go(program: &File, header: &[u8]) -> Option<bool> {
    let (start, size, index) = (long(header, 40)?, short(header, 58)?, short(header, 62)?);
    let section = read(program, start.checked_add(size * index)?, size)?;
    let names = read(program, long(&section, 24)?, long(&section, 32)?)?;
    Some(names.split(|&byte| byte == 0).any(|name| GO_SECTIONS.contains(&name)))
}

fn read(program: &File, start: u64, length: u64) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length.min(MOST_TABLE_BYTES) as usize];
    program.read_exact_at(&mut bytes, start).ok()?;
    Some(bytes)
}

fn short(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

fn long(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
