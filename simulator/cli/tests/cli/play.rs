use crate::sandbox::Sandbox;
use std::ops::Range;
use std::path::{Path, PathBuf};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

fn drills() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scenarios");
    let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "toml")).collect()
}

#[test]
fn every_drill_passes() {
    let output = Sandbox::new().command("play").args(drills()).output().unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    let ending = format!("PASS: {0} of {0} scenarios passed.\n", drills().len());
    assert!(output.status.success() && stdout.ends_with(&ending), "{stdout}");
}

/// Each place in an expectation, and another value for it.
fn changes(value: &Spanned<DeValue>, found: &mut Vec<(Range<usize>, String)>) {
    match value.get_ref() {
        DeValue::Table(table) => {
            // These two say where to look, and not what to find.
            let facts =
                table.iter().filter(|(key, _)| !["item", "key"].contains(&key.get_ref().as_ref()));
            facts.for_each(|(_, value)| changes(value, found));
        }
        DeValue::Array(items) if items.is_empty() => {
            found.push((value.span(), r#"["more"]"#.into()))
        }
        DeValue::Array(items) => items.iter().for_each(|item| changes(item, found)),
        DeValue::Boolean(flag) => found.push((value.span(), (!flag).to_string())),
        DeValue::Integer(number) => {
            found.push((value.span(), (number.as_str().parse::<u64>().unwrap() + 1).to_string()))
        }
        // Text loses its first character, which a comparison by substring would let pass.
        _ => found.push((value.span().start + 1..value.span().start + 2, String::new())),
    }
}

#[test]
fn changing_any_expectation_in_a_drill_fails_it_on_that_line() {
    let (sandbox, mut lines) = (Sandbox::new(), Vec::new());
    for path in drills() {
        let (text, mut found) = (std::fs::read_to_string(&path).unwrap(), Vec::new());
        let toml = DeTable::parse(&text).unwrap();
        let steps = toml.get_ref()["step"].get_ref().as_array().unwrap();
        steps
            .iter()
            .filter_map(|step| step.get_ref().get("expect"))
            .for_each(|expect| changes(expect, &mut found));
        assert!(!found.is_empty(), "{path:?} expects nothing");
        for (place, other) in found {
            let mut changed = text.clone();
            changed.replace_range(place.clone(), &other);
            sandbox.write(&format!("{}.toml", lines.len()), changed);
            lines.push((path.clone(), text[..place.start].matches('\n').count() as u64 + 1));
        }
    }
    let files: Vec<_> = (0..lines.len()).map(|index| format!("{index}.toml")).collect();
    let document = sandbox.json(1, &format!("play {}", files.join(" ")));
    for (row, (path, line)) in crate::sandbox::list(&document["scenarios"]).iter().zip(lines) {
        // A table that has lines of its own is reported at its heading.
        let is_near =
            row["error"]["line"].as_u64().is_some_and(|told| (told..told + 7).contains(&line));
        assert!(row["status"] == "failed" && is_near, "{path:?}:{line} gave {row}");
    }
}

#[test]
fn an_unmet_expectation_shows_the_place_and_both_sides() {
    let sandbox = Sandbox::new();
    sandbox.write("a.toml", "[[step]]\nupgrade = \"accounts\"\nexpect.versions = { System = 2 }\n");
    assert_eq!(
        sandbox.expect(1, "play a.toml").0,
        "a.toml:3: `expect.versions` is not met\n  expected: { System = 2 }\n  actual:   { System = 1 }\n"
    );
}

#[test]
fn what_a_step_does_not_expect_fails_it() {
    let transfer =
        format!("from = '0x{0}'\nargs = {{ to = '0x{0}', amount = 1 }}", "11".repeat(32));
    for (text, words) in [
        ("[[step]]\ncancel = true", "System.NothingScheduled"),
        (
            "[start]\nreplicas = 'a'\n[[step]]\nupgrade = 'faulty-order'",
            "as written by migration `merge-frozen`",
        ),
        (
            "[start]\nreplicas = ['a', 'b']\n[[step]]\nupgrade = 'faulty-order'\nexpect.replicas.a.reason = 'diverged'",
            "agreement, or `expect.replicas.b.reason`",
        ),
        ("[[step]]\nfail = 'cursor'", "`fail` had no effect"),
        (
            "[[step]]\nupgrade = 'accounts'\nfail = 'write'\nafter_writes = 5000",
            "`fail` had no effect",
        ),
        ("[[step]]\nuntil = 'UpgradeFailed'\nwithin = 2", "not reached within 2 blocks"),
        (
            "[[step]]\nupgrade = 'accounts'\nexpect.no_log = '*completed'",
            "actual:   upgrade completed",
        ),
        (
            "[[step]]\ncall = 'schedule_upgrade'\nargs = { name = 'typo', height = 2 }\n[[step]]\nproduce = 1",
            "a real chain would halt",
        ),
        (
            &format!("[[step]]\nsmuggle = 'transfer'\n{transfer}\nexpect.refused = '*'"),
            "actual:   \"none\"",
        ),
        (
            "[start]\nreplicas = 'a'\n[[step]]\noffline = 'a'\n[[step]]\nresync = 'a'",
            "`a` is offline",
        ),
        (
            "[[step]]\njoin = 'a'\n[[step]]\nwithhold = 'genesis'\nreplica = 'a'\n[[step]]\nresync = 'a'",
            "needs the release `genesis`",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("a.toml", text);
        let (stdout, _) = sandbox.expect(1, "play a.toml");
        assert!(stdout.contains(words), "{text}\n{stdout}");
    }
}

#[test]
fn a_mistake_in_the_file_is_named_with_its_line() {
    for (text, words) in [
        (
            "[[step]]\nupgrde = 'accounts'",
            ":2: there is no step or key named `upgrde`; did you mean `upgrade`?",
        ),
        ("[[steps]]\nproduce = 1", ":1: there is no section named `steps`; did you mean `step`?"),
        (
            "[start]\nacounts = 5\n[[step]]\nproduce = 1",
            ":2: there is no key of [start] named `acounts`; did you mean `accounts`?",
        ),
        (
            "[[step]]\nproduce = 1\nexpect.cursur = 'none'",
            ":3: there is no expectation named `cursur`; did you mean `cursor`?",
        ),
        ("[[step]]\nupgrade = 'acounts'", "did you mean `accounts`?"),
        ("[[step]]\nuntil = 'UpgradeComplete'", "did you mean `UpgradeCompleted`?"),
        ("[[step]]\ncall = 'force_set_cursur'", "did you mean `force_set_cursor`?"),
        ("[[step]]\ncall = 'force_set_cursor'\nargs.cursor = 'Stuk'", "did you mean `Stuck`?"),
        (
            "[[step]]\ncall = 'throttle_upgrade'\nargs.percent = 256",
            "`args.percent` must be a whole number from 0 to 255, and is 256",
        ),
        ("[[step]]\ncall = 'throttle_upgrade'", "`args.percent` is missing"),
        ("[[step]]\nstore = 'System.Acount'\nbytes = ''", "did you mean `System.Account`?"),
        (
            "[[step]]\nexpect.stored = { item = 'System.Account', exists = true }",
            "`key` is missing",
        ),
        ("[[step]]\nexpect.stored = { item = 'System.Number' }", "must be given a `value`"),
        (
            "[names]\nalice = 1\n[[step]]\nsend = 'transfer'\nfrom = '$alic'",
            ":5: there is no entry of [names] named `alic`; did you mean `alice`?",
        ),
        ("[[step]]\noffline = 'a'", "there is no replica named `a`"),
        (
            "[[step]]\nproduce = 1\nupgrade = 'accounts'",
            ":3: `upgrade` is a second action beside `produce`",
        ),
        ("[[step]]\nproduce = 1\nforce = true", ":3: `force` does not go with `produce`"),
        ("[[step]]\nschedule = 'accounts'", "`schedule` needs `at` beside it"),
        ("[[step]]\nproduce = 50001", "from 1 to 50000"),
        ("[[step]]\n", "does nothing and expects nothing"),
        ("[[step]]\nproduce = ", ":2: it is not valid TOML"),
        ("format = 2\n[[novelty]]", "it is in format 2"),
        ("", "it has no steps"),
        ("[[step]]\n\"\\u001b[2J\" = 1", "named `\\u{1b}[2J`"),
        (&format!("a = {}", "[".repeat(100_000)), "it is not valid TOML"),
        (&"#".repeat((1 << 20) + 1), "more than 1048576 bytes"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("a.toml", text);
        sandbox.refuses("play a.toml", words);
    }
}

#[test]
fn rewriting_changes_the_traces_and_keeps_the_way_that_the_file_was_saved() {
    let text = |lines: &str| {
        format!(
            "# Zoë\n[start]\nstate = 'chain.json'\n\n[[step]]\ncancel = true\nexpect = {{ refused = '*', events = {lines} }} # kept\n\n[[step]]\nschedule = 'accounts'\nat = 9\nexpect.events = ['*height=9']\n"
        )
    };
    let (stale, fresh) = (
        text("['old']"),
        text("[\n    \"1 System.TransactionFailed failure={Pallet={index=0 error=0x01}}\",\n]"),
    );
    let ways: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("drills")).unwrap();
    sandbox.expect(0, "run --accounts 5 --blocks 0 --export drills/chain.json");
    for save in ways {
        sandbox.write("drills/a.toml", save(&stale));
        assert!(sandbox.expect(1, "play drills/a.toml").0.starts_with("drills/a.toml:7: "));
        sandbox.expect(0, "play drills/a.toml --rewrite");
        assert_eq!(std::fs::read(sandbox.path("drills/a.toml")).unwrap(), save(&fresh));
        sandbox.expect(0, "play drills/a.toml");
    }
    let failing = stale + "expect.block = 7\n";
    sandbox.write("drills/a.toml", &failing);
    sandbox.expect(1, "play drills/a.toml --rewrite");
    assert_eq!(std::fs::read_to_string(sandbox.path("drills/a.toml")).unwrap(), failing);
}

#[test]
fn replicas_of_a_run_name_the_block_the_key_and_the_actor() {
    let sandbox = Sandbox::new();
    assert!(
        sandbox
            .expect(0, "run --accounts 300 --replicas 2")
            .0
            .contains("2 of 2 reached every root")
    );
    let found = &sandbox.json(1, "run --accounts 300 --replicas 1 --upgrade faulty-order")["replicas"]
        ["replica-1"];
    assert_eq!(
        (&found["at_block"], &found["actor"]),
        (&1.into(), &"migration `merge-frozen`".into())
    );
    assert!(found["key_name"].as_str().unwrap().starts_with("System.Account[0x"));
}

#[test]
fn a_later_release_waits_for_a_journal_and_not_for_a_stuck_cursor() {
    let (sandbox, start) = (Sandbox::new(), "[start]\naccounts = 300\nbudget_percent = 5\n");
    let journal = "step = [
        { upgrade = 'accounts-reversible' },
        { upgrade = 'slim', expect.refused = 'it is scheduled, and waits*' },
        { until = { release = 'slim', state = 'idle' }, expect.versions.System = 2 },
    ]";
    let stuck = "step = [
        { upgrade = 'accounts', fail = 'write' },
        { schedule = 'accounts-packed', at = 9 },
        { until = 'ReleaseStarted', expect.block = 9 },
    ]";
    sandbox.write("journal.toml", format!("{journal}\n{start}"));
    sandbox.write("stuck.toml", format!("{stuck}\n{start}"));
    sandbox.expect(0, "play journal.toml stuck.toml");
}

/// Plays `steps` on 1,000 accounts, which take `accounts` some thirty blocks.
#[track_caller]
fn assert_plays(steps: &str) {
    let (sandbox, start) = (Sandbox::new(), "[start]\nbudget_percent = 2\nreplicas = 'a'\n");
    sandbox.write("a.toml", format!("step = [{steps}]\n{start}"));
    sandbox.expect(0, "play a.toml");
}

const RESUME: &str =
    "{ call = 'force_set_active_cursor', args = { index = 0, inner_cursor = '$resume_cursor' } }";

#[test]
fn what_governance_stops_has_failed_and_can_be_resumed() {
    for stop in ["args.cursor = 'Stuck'", "expect.state = 'locked'"] {
        assert_plays(&format!(
            "{{ upgrade = 'accounts' }},
            {{ call = 'force_set_cursor', {stop} }},
            {{ produce = 1, expect = {{ rollup.failed = 1, error = '*governance stopped it' }} }},
            {RESUME},
            {{ until = 'UpgradeCompleted', expect.rollup.migrated = 1 }}"
        ));
    }
}

#[test]
fn there_is_no_cursor_to_resume_a_migration_that_has_left_the_plan() {
    // The hop that fails here is single-block, so the next release runs it at once.
    let steps = "step = [
        { upgrade = 'tour' },
        { produce = 2 },
        { fail = 'write', expect.resume_cursor.index = 2 },
        { upgrade = 'tour', expect = { state = 'stuck', resume_cursor = 'none' } },
    ]";
    let sandbox = Sandbox::new();
    sandbox.write("a.toml", format!("{steps}\n[start]\naccounts = 200\nbudget_percent = 2"));
    sandbox.expect(0, "play a.toml");
}

#[test]
fn a_release_that_interrupts_another_reports_the_cursor_in_its_own_plan() {
    assert_plays(
        "{ upgrade = 'tour' },
        { until = { migration = { id = 'merge-frozen', index = 3 } } },
        { upgrade = 'tour', expect.events = ['*', '*', '*migration=merge-frozen*cursor={index=0 *'] }",
    );
}

#[test]
fn the_estimate_keeps_its_pace_across_a_resume() {
    assert_plays(&format!(
        "{{ upgrade = 'accounts' }},
        {{ produce = 12 }},
        {{ fail = 'write' }},
        {RESUME},
        {{ produce = 2, expect = {{ block = 17, migration.blocks_left = 12 }} }},
        {{ until = 'UpgradeCompleted', expect.block = 30 }}"
    ));
}

#[test]
fn a_stored_entry_outlasts_a_block_that_cannot_be_built() {
    assert_plays(
        "{ upgrade = 'accounts' },
        { store = 'Mbm.Checkpoints', key = 'x', bytes = '0xbad0' },
        { upgrade = 'notes', expect.refused = '*' },
        { produce = 1, expect.stored = { item = 'Mbm.Checkpoints', key = 'x', bytes = '0xbad0' } }",
    );
}

#[test]
fn replicas_of_a_resumed_run_vouch_only_for_the_blocks_that_they_executed() {
    let (sandbox, run) =
        (Sandbox::new(), "run --accounts 9000 --tx-per-block 0 --db chain --replicas 1");
    sandbox.expect(0, &format!("{run} --blocks 1"));
    assert!(sandbox.expect(0, run).0.contains("1 of 1 reached every root of the last 2 blocks"));
    assert!(sandbox.expect(0, run).0.contains("had no block to execute"));

    let undone =
        "run --upgrade accounts-reversible-failing --accounts 9000 --db undone --replicas 1";
    for _ in 0..2 {
        assert_eq!(sandbox.json(1, undone)["rollup"]["failed"], 1);
    }
}
