//! Tells from a program's ELF headers whether a preloaded library can change its clock.
//! That takes four small reads, too little to justify a dependency on `object` or `goblin`.

use std::fs::File;
use std::os::unix::fs::FileExt;

const HEADER_BYTES: u64 = 64;
const MAX_TABLE_BYTES: u64 = 1 << 20;
const GO_SECTIONS: [&[u8]; 3] = [b".go.buildinfo", b".note.go.buildid", b".gopclntab"];

pub fn obstacle(program: &File, shim: &[u8]) -> Option<&'static str> {
    let header = read(program, 0, HEADER_BYTES).filter(|header| header.starts_with(b"\x7fELF"))?;
    // The word size and byte order, then the processor.
    if header[4..6] != shim[4..6] || header[18..20] != shim[18..20] {
        Some("it is built for another architecture than indoubt")
    } else if is_go(program, &header) == Some(true) {
        Some("it is a Go program, which reads the clock without the C library")
    } else if !is_dynamic(program, &header)? {
        Some("it is statically linked")
    } else {
        None
    }
}

fn is_dynamic(program: &File, header: &[u8]) -> Option<bool> {
    let (start, size, count) = (u64_at(header, 32)?, u16_at(header, 54)?, u16_at(header, 56)?);
    let segments = read(program, start, size * count)?;
    let is_loader = |segment: &[u8]| segment.starts_with(&libc::PT_INTERP.to_ne_bytes());
    Some(segments.chunks(size.max(1) as usize).any(is_loader))
}

fn is_go(program: &File, header: &[u8]) -> Option<bool> {
    let (start, size, index) = (u64_at(header, 40)?, u16_at(header, 58)?, u16_at(header, 62)?);
    let section = read(program, start.checked_add(size * index)?, size)?;
    let names = read(program, u64_at(&section, 24)?, u64_at(&section, 32)?)?;
    Some(names.split(|&byte| byte == 0).any(|name| GO_SECTIONS.contains(&name)))
}

fn read(program: &File, start: u64, length: u64) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length.min(MAX_TABLE_BYTES) as usize];
    program.read_exact_at(&mut bytes, start).ok()?;
    Some(bytes)
}

fn u16_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
