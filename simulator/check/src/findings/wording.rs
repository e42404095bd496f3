//! A finding in words: its title, and the lines under that.

use super::Finding;
use mbm_text::number;

impl Finding {
    pub fn title(&self) -> String {
        let migration =
            self.migration_name.as_ref().map(|name| format!(" by `{name}`")).unwrap_or_default();
        let item = self.item.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
        let times =
            if self.count > 1 { format!(", {} times", number(self.count)) } else { String::new() };
        format!(
            "{} {}/{}{migration}{item}{times}",
            self.severity.name(),
            self.check.name(),
            self.name
        )
    }

    /// Its examples. A message that repeats the one before is left out.
    pub fn lines(&self) -> Vec<String> {
        let (mut lines, mut last) = (Vec::new(), None);
        for example in [&self.first].into_iter().chain(&self.examples) {
            lines.extend(
                (last.replace(&example.message) != Some(&example.message))
                    .then(|| example.message.clone()),
            );
            let place: Vec<_> = example
                .block
                .map(|block| format!("block {block}"))
                .into_iter()
                .chain(example.shown_key.clone())
                .collect();
            let place = (!place.is_empty()).then(|| format!("  at {}", place.join(", ")));
            lines.extend(place.filter(|place| lines.last() != Some(place)));
            let sides = match (&example.before, &example.after) {
                _ if !std::ptr::eq(example, &self.first) => Vec::new(),
                (None, None) => Vec::new(),
                (before, after) if before == after => vec![("holds", after)],
                (before, after) => vec![("was", before), ("now", after)],
            };
            lines.extend(
                sides
                    .iter()
                    .map(|(word, it)| format!("    {word} {}", it.as_deref().unwrap_or("absent"))),
            );
        }
        lines.extend(
            self.consequences
                .iter()
                .map(|it| format!("So also: {}: {}", it.title(), it.first.message)),
        );
        lines
    }
}
