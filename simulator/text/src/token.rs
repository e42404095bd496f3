//! Amounts of money in a chain's own token.

/// A chain's token. The default is an unknown one, whose amounts are written in its smallest unit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Token {
    pub symbol: String,
    pub decimals: u8,
}

pub(crate) fn grouped(value: u128) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", grouped(value / 1000), value % 1000),
    }
}

impl Token {
    pub fn new(symbol: Option<&str>, decimals: Option<u8>) -> Self {
        let known = symbol.zip(decimals).filter(|it| 10u128.checked_pow(it.1.into()).is_some());
        known.map(|(symbol, decimals)| Self { symbol: symbol.into(), decimals }).unwrap_or_default()
    }

    /// `1,500.25 DOT`, with every digit that is not a trailing zero.
    pub fn amount(&self, value: u128) -> String {
        let (unit, width) = (10u128.saturating_pow(self.decimals.into()), self.decimals.into());
        let fraction = format!(".{:0width$}", value % unit);
        let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
        format!("{}{fraction} {}", grouped(value / unit), crate::plain(&self.symbol))
            .trim_end()
            .into()
    }

    /// The same, with its sign.
    pub fn change(&self, value: i128) -> String {
        let sign = ["-", "", "+"][(value.signum() + 1) as usize];
        format!("{sign}{}", self.amount(value.unsigned_abs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_keeps_every_digit_that_counts() {
        let dot = Token::new(Some("DOT"), Some(10));
        let shown = [0, 1, 15_002_500_000_000, 10u128.pow(11)].map(|it| dot.amount(it));
        assert_eq!(shown, ["0 DOT", "0.0000000001 DOT", "1,500.25 DOT", "10 DOT"]);
        assert_eq!(Token::new(Some("DOT"), None).change(-1_000), "-1,000");
        assert_eq!(Token::new(Some("DOT"), Some(200)), Token::default());
    }
}
