//! Makes a failing history as short as it can be, by leaving parts out one at a time.
//!
//! `run` gives it the turns, and a test that replays them and says whether the same property still
//! breaks. It stops when no single turn, release, failure, restart or intention can be left out.

use crate::history::Turn;

/// Each way to make the turn at `position` simpler, the most drastic first.
fn simpler(turns: &[Turn], position: usize) -> Vec<Vec<Turn>> {
    let turn = &turns[position];
    let mut replacements = vec![None];
    replacements.extend(turn.release.map(|_| Some(Turn { release: None, ..turn.clone() })));
    replacements.extend(
        turn.fails_after_writes.map(|_| Some(Turn { fails_after_writes: None, ..turn.clone() })),
    );
    replacements.extend(turn.restarts.then(|| Some(Turn { restarts: false, ..turn.clone() })));
    for left_out in 0..turn.intents.len() {
        let mut lighter = turn.clone();
        lighter.intents.remove(left_out);
        replacements.push(Some(lighter));
    }
    let with = |replacement: Option<Turn>| {
        [&turns[..position], replacement.as_slice(), &turns[position + 1..]].concat()
    };
    replacements.into_iter().map(with).collect()
}

pub fn shrink(mut turns: Vec<Turn>, still_fails: impl Fn(&[Turn]) -> bool) -> Vec<Turn> {
    loop {
        let mut has_shrunk = false;
        for position in (0..turns.len()).rev() {
            while position < turns.len()
                && let Some(smaller) =
                    simpler(&turns, position).into_iter().find(|it| still_fails(it))
            {
                (turns, has_shrunk) = (smaller, true);
            }
        }
        if !has_shrunk {
            return turns;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::{self, Intent};

    #[test]
    fn only_what_the_failure_needs_is_left() {
        let turns = history::draw(&mut fastrand::Rng::with_seed(1));
        let has_release_then_call = |turns: &[Turn]| {
            let later = turns.iter().skip_while(|turn| turn.release.is_none()).skip(1);
            later.flat_map(|turn| &turn.intents).any(|it| matches!(it, Intent::Vault { .. }))
        };
        assert!(has_release_then_call(&turns));
        let shrunk = shrink(turns, has_release_then_call);
        let sizes: Vec<_> =
            shrunk.iter().map(|turn| (turn.release.is_some(), turn.intents.len())).collect();
        assert_eq!(sizes, [(true, 0), (false, 1)]);
    }
}
