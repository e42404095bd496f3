//! Reads the values that several commands' flags take.

use clap::builder::{PathBufValueParser, TypedValueParser};
use mbm_check::Check;
use mbm_state::{Location, StateVersion};
use std::time::Duration;

const MAX_WAIT: Duration = Duration::from_secs(24 * 60 * 60);

pub fn state_version(text: &str) -> Result<StateVersion, &'static str> {
    text.parse().ok().and_then(StateVersion::from_number).ok_or("it must be 0 or 1")
}

/// Reads a file's path or a node's URL.
pub fn location() -> impl TypedValueParser<Value = Location> {
    PathBufValueParser::new().map(|text| text.into_os_string().into())
}

/// Reads a number of seconds, which may have a fraction, or of milliseconds with `ms`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let (figure, per_second) = text
        .strip_suffix("ms")
        .map_or((text.strip_suffix('s').unwrap_or(text), 1.0), |figure| (figure, 1e3));
    let duration = figure
        .parse::<f64>()
        .ok()
        .and_then(|figure| Duration::try_from_secs_f64(figure / per_second).ok());
    duration
        .filter(|duration| *duration <= MAX_WAIT)
        .ok_or("write it as 6, 0.5 or 250ms, and at most a day")
}

/// A finding's name, alone or before a `:`.
pub fn finding_name(text: &str) -> Result<String, String> {
    let name = text.split(':').next().unwrap_or_default();
    let known = || Check::ALL.into_iter().flat_map(Check::findings);
    if known().any(|it| it == name) {
        return Ok(text.into());
    }
    let nearest = mbm_text::nearest(name, known().map(ToString::to_string));
    Err(format!(
        "no finding has this name{}",
        nearest.map(|name| format!("; did you mean {name}?")).unwrap_or_default()
    ))
}
