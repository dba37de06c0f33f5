//! Turns a file into text, whatever its encoding and line ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::Flaw;

const SIZE_LIMIT: u64 = 16 << 30;

pub(super) fn read(path: &Path) -> Result<String, Flaw> {
    let unreadable = |error: std::io::Error| Flaw::new(format!("cannot read it: {error}"));
    let too_large = || Flaw::new(format!("it is larger than the limit of {} GiB", SIZE_LIMIT >> 30));
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    let size = usize::try_from(size).ok().filter(|_| size <= SIZE_LIMIT).ok_or_else(too_large)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size).map_err(|error| unreadable(error.into()))?;
    // A pipe has no size to check beforehand.
    if file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64 > SIZE_LIMIT {
        return Err(too_large());
    }
    decode(bytes)
}

/// Text with `\n` or `\r\n` line ends. Bytes of a legacy code page, harmless in comments, become U+FFFD.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String, Flaw> {
    // Both formats begin with an ASCII character, so its zero bytes tell the encoding where no mark does.
    let mut text = match bytes[..] {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] | [b'B', b'Z', b'h', ..] | [0xfd, b'7', b'z', ..] => {
            return Err(Flaw::at(1, "it is compressed: unpack it first"));
        }
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(&bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()),
    };
    let start = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..start);
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if text.match_indices('\r').any(|(at, _)| text.as_bytes().get(at + 1) != Some(&b'\n')) {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (units, rest) = bytes.as_chunks();
    collect(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

/// Bytes left over are a character cut in two, which must not pass for the end of a number.
fn collect(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> String {
    characters.chain(rest.first().map(|_| None)).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}
