//! Makes a sample entry readable: few rows, amounts in the chain's token, and words for the fields that have no name.

use mbm_check::Sample;
use mbm_schema::show::Row;
use mbm_text::{Token, says};

/// The pallets whose amounts are all in the chain's token. In others they can be in any asset.
const NATIVE: [&str; 2] = ["System.Account", "Balances."];

/// `1` is `(part 2)`. A first part that has fields of its own goes by their names.
pub fn field_name(path: &str) -> String {
    let path = path.strip_prefix("0.").unwrap_or(path);
    let step =
        |it: &str| it.parse::<u8>().map_or(it.into(), |at| format!("(part {})", u16::from(at) + 1));
    Vec::from_iter(path.split('.').map(step)).join(".")
}

fn is_native_amount(entry: &Sample, field: &str) -> bool {
    let name = field.rsplit('.').next().unwrap_or_default();
    ["deposit", "bond"].contains(&name)
        || NATIVE.iter().any(|it| entry.key_name.starts_with(it))
            && says(name, "free reserved frozen amount")
}

/// Whether one side of a row is absent, or holds nothing.
pub fn is_blank(side: &Option<String>) -> bool {
    side.as_deref().is_none_or(|it| ["None", "0", "[]", "()", "0x"].contains(&it))
}

/// The entry with at most `most` rows, and one that counts the rest. It keeps those that say most: the
/// ones that differ, and then the ones that are not empty.
pub fn abridged(entry: &Sample, most: usize) -> Sample {
    let mut order: Vec<_> = entry.rows.iter().enumerate().collect();
    order.sort_by_key(|(_, row)| (!row.differs(), is_blank(&row.before) && is_blank(&row.after)));
    let rest = order.split_off(if order.len() > most + 1 { most } else { order.len() });
    order.sort_by_key(|(at, _)| *at);
    let differing = rest.iter().filter(|(_, row)| row.differs()).count();
    let text = (!rest.is_empty()).then(|| match differing {
        0 => format!("{} more, unchanged", rest.len()),
        _ => format!("{} more, of which {differing} differ", rest.len()),
    });
    let last =
        text.map(|text| Row { field: "…".into(), before: Some(text.clone()), after: Some(text) });
    let rows = order.into_iter().map(|(_, row)| row.clone()).chain(last).collect();
    Sample { rows, ..entry.clone() }
}

pub fn readable(entry: &Sample, token: &Token) -> Sample {
    let row = |row: &Row| {
        let is_amount = !token.symbol.is_empty() && is_native_amount(entry, &row.field);
        let side = |text: &String| {
            text.parse().ok().filter(|_| is_amount).map_or(text.clone(), |it| token.amount(it))
        };
        Row {
            field: field_name(&row.field),
            before: row.before.as_ref().map(side),
            after: row.after.as_ref().map(side),
        }
    };
    Sample { rows: entry.rows.iter().map(row).collect(), ..entry.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_amounts_that_are_sure_to_be_the_chains_token_are_shown_in_it() {
        let shown = |item: &str, field: &str| {
            let rows = vec![Row { field: field.into(), before: Some("2500".into()), after: None }];
            let entry = Sample {
                label: "",
                key: String::new(),
                key_name: item.into(),
                moved_to: None,
                rows,
            };
            let Row { field, before, .. } =
                readable(&entry, &Token::new(Some("TST"), Some(3))).rows.remove(0);
            format!("{field} {}", before.unwrap())
        };
        assert_eq!(shown("Identity.IdentityOf[a]", "0.deposit"), "deposit 2.5 TST");
        assert_eq!(shown("System.Account[a]", "data.misc_frozen"), "data.misc_frozen 2.5 TST");
        assert_eq!(shown("System.Account[a]", "nonce"), "nonce 2500");
        assert_eq!(shown("Tokens.Accounts[a]", "free"), "free 2500");
        assert_eq!(shown("Identity.IdentityOf[a]", "1"), "(part 2) 2500");
    }
}
