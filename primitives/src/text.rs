//! Display adapters for bytes. Errors, logs and reports show raw keys with `Hex`, and migration ids
//! with `Label`.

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

/// Shows an identifier as text if it is mostly printable ASCII, and as [`Hex`] otherwise.
///
/// ```
/// # use mbm_primitives::Label;
/// assert_eq!(Label(b"pallet-identity\x01\x02").to_string(), r"pallet-identity\x01\x02");
/// assert_eq!(Label(b"a\x01").to_string(), "0x6101");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Label<'a>(pub &'a [u8]);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_printable = |byte: &u8| byte.is_ascii_graphic() || *byte == b' ';
        let printable = self.0.iter().filter(|byte| is_printable(byte)).count();
        if printable == 0 || printable * 4 < self.0.len() * 3 {
            return Hex(self.0).fmt(f);
        }
        self.0.iter().try_for_each(|byte| match is_printable(byte) {
            true => char::from(*byte).fmt(f),
            false => write!(f, "\\x{byte:02x}"),
        })
    }
}
