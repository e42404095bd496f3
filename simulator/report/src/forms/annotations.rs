//! A verdict as the workflow commands by which GitHub Actions marks a job.

use mbm_check::{Finding, Severity, Verdict};
use mbm_text::{cut, plain};

/// GitHub shows this many of each level for one step.
const MAX_OF_A_LEVEL: usize = 10;
const MAX_LINE_CHARS: usize = 400;

fn command(level: &str, title: &str, lines: impl IntoIterator<Item = String>) -> String {
    let escape = |text: &str| cut(&plain(text), MAX_LINE_CHARS).replace('%', "%25");
    let lines: Vec<_> = lines.into_iter().map(|line| escape(&line)).collect();
    format!(
        "::{level} title={}::{}\n",
        escape(title).replace(':', "%3A").replace(',', "%2C"),
        lines.join("%0A")
    )
}

pub fn annotations(verdict: &Verdict) -> String {
    let of = |severity: Severity| {
        let one = move |it: &Finding| {
            command(severity.name(), &it.title(), it.lines().into_iter().chain([it.advice.into()]))
        };
        verdict.findings.iter().filter(move |it| it.severity == severity).map(one)
    };
    let stale = verdict
        .unmatched_sentences()
        .map(|sentence| command("warning", "An allowance matches nothing", [sentence]));
    of(Severity::Error)
        .take(MAX_OF_A_LEVEL)
        .chain(stale.chain(of(Severity::Warning)).take(MAX_OF_A_LEVEL))
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_cannot_end_a_command_or_start_one() {
        let text = "a::b,c%0A\n::error ##[x]";
        assert_eq!(
            super::command("error", text, [text.into(), "d".into()]),
            "::error title=a%3A%3Ab%2Cc%250A\\n%3A%3Aerror ##\\[x]::a::b,c%250A\\n::error ##\\[x]%0Ad\n"
        );
    }
}
