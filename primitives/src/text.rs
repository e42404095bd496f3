use core::fmt;

/// Shows bytes as `0x` and lower-case hex.
#[derive(Clone, Copy, Debug)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("0x")?;
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// Shows an identifier as text if it is printable ASCII, and as [`Hex`] otherwise.
#[derive(Clone, Copy, Debug)]
pub struct Label<'a>(pub &'a [u8]);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printable = |text: &&str| text.bytes().all(|b| b.is_ascii_graphic() || b == b' ');
        match core::str::from_utf8(self.0).ok().filter(printable) {
            Some(text) if !text.is_empty() => f.write_str(text),
            _ => Hex(self.0).fmt(f),
        }
    }
}
