//! Reads YAML, and so JSON, as values. Numbers stay text, so that a long one keeps all of its digits.

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError, StrInput};
use serde_json::{Map, Value};
use std::collections::BTreeMap;

const MAX_DEPTH: usize = 100;
/// Aliases can repeat each other, so that a few lines would stand for all of memory.
const MAX_REPEATED_BYTES: usize = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub enum YamlError {
    #[error("it is not YAML or JSON: {0}")]
    Syntax(#[from] ScanError),
    #[error("line {line}: {problem}")]
    At { line: usize, problem: YamlProblem },
}

#[derive(Debug, thiserror::Error)]
pub enum YamlProblem {
    #[error("`{0}` is given twice")]
    Twice(String),
    #[error("a name must be plain text")]
    NotAName,
    #[error("it nests more than {MAX_DEPTH} levels, or its aliases repeat too much")]
    TooComplex,
    #[error("a second document starts")]
    SecondDocument,
}

struct Reader<'t> {
    events: Parser<'t, StrInput<'t>>,
    line: usize,
    anchors: BTreeMap<usize, Value>,
    repeated_bytes: usize,
}

/// The digits of a whole number that is written as `1e18` or `2.5e12`.
fn expanded(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let zeros = exponent.parse::<u32>().ok()?.checked_sub(fraction.len().try_into().ok()?)?;
    Some(
        format!("{whole}{fraction}")
            .parse::<u128>()
            .ok()?
            .checked_mul(10u128.checked_pow(zeros)?)?
            .to_string(),
    )
}

fn scalar(text: &str, style: ScalarStyle) -> Value {
    match text {
        _ if style != ScalarStyle::Plain => text.into(),
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ => expanded(text).unwrap_or(text.into()).into(),
    }
}

impl<'t> Reader<'t> {
    fn fault(&self, problem: YamlProblem) -> YamlError {
        YamlError::At { line: self.line, problem }
    }

    fn repeat(&mut self, value: &Value) -> Result<Value, YamlError> {
        self.repeated_bytes += value.to_string().len();
        (self.repeated_bytes <= MAX_REPEATED_BYTES)
            .then(|| value.clone())
            .ok_or(self.fault(YamlProblem::TooComplex))
    }

    /// The next value. `None` at the end of what holds it.
    fn value(&mut self, depth: usize) -> Result<Option<Value>, YamlError> {
        let Some((event, span)) = self.events.next().transpose()? else { return Ok(None) };
        self.line = span.start.line();
        let (value, anchor) = match event {
            _ if depth > MAX_DEPTH => return Err(self.fault(YamlProblem::TooComplex)),
            Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing => {
                return self.value(depth + 1);
            }
            Event::StreamEnd | Event::SequenceEnd | Event::MappingEnd => return Ok(None),
            Event::Alias(anchor) => {
                let known = self
                    .anchors
                    .get(&anchor)
                    .cloned()
                    .ok_or(self.fault(YamlProblem::TooComplex))?;
                return self.repeat(&known).map(Some);
            }
            Event::Scalar(text, style, anchor, _) => (scalar(&text, style), anchor),
            Event::SequenceStart(anchor, _) => (
                std::iter::from_fn(|| self.value(depth + 1).transpose())
                    .collect::<Result<_, _>>()?,
                anchor,
            ),
            Event::MappingStart(anchor, _) => (self.members(depth + 1)?.into(), anchor),
        };
        if anchor != 0 {
            let kept = self.repeat(&value)?;
            self.anchors.insert(anchor, kept);
        }
        Ok(Some(value))
    }

    fn members(&mut self, depth: usize) -> Result<Map<String, Value>, YamlError> {
        let mut members = Map::new();
        while let Some(name) = self.value(depth)? {
            let Value::String(name) = name else { return Err(self.fault(YamlProblem::NotAName)) };
            if members.contains_key(&name) {
                return Err(self.fault(YamlProblem::Twice(name)));
            }
            members.insert(name, self.value(depth)?.unwrap_or_default());
        }
        Ok(members)
    }
}

pub fn parse(text: &str) -> Result<Value, YamlError> {
    let mut reader = Reader {
        events: Parser::new_from_str(text),
        line: 1,
        anchors: BTreeMap::new(),
        repeated_bytes: 0,
    };
    let document = reader.value(0)?.unwrap_or_default();
    match reader.value(0)? {
        Some(Value::Null) | None => Ok(document),
        Some(_) => Err(reader.fault(YamlProblem::SecondDocument)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn numbers_keep_their_digits_and_aliases_are_bounded() {
        let text = "a: &all [340282366920938463463374607431768211455, 2.5e12, 0x1e1, '1e3', ~, true]\nb: *all";
        let all = json!([u128::MAX.to_string(), "2500000000000", "0x1e1", "1e3", null, true]);
        assert_eq!(parse(text).unwrap(), json!({ "a": all, "b": all }));

        let doubling =
            (1..60).map(|level| format!("k{level}: &a{level} [*a{0}, *a{0}]\n", level - 1));
        let bomb = format!("k: &a0 {}\n{}", "x".repeat(10_000), String::from_iter(doubling));
        for (text, words) in [
            (bomb.as_str(), "repeat too much"),
            ("a: 1\na: 2", "line 2: `a` is given twice"),
            ("a: 1\n---\nb: 2", "second document"),
        ] {
            assert!(parse(text).unwrap_err().to_string().contains(words), "{words}");
        }
    }
}
