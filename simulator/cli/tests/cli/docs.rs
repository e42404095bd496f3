//! What the manual and the help show must be what the command does.

use crate::sandbox::Sandbox;
use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// The blocks of this kind in a page.
pub fn blocks(page: impl AsRef<Path>, kind: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository().join(page)).unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    fenced
        .filter_map(|block| block.strip_prefix(kind)?.strip_prefix('\n'))
        .map(String::from)
        .collect()
}

fn pages() -> impl Iterator<Item = PathBuf> {
    let folders = ["", "docs"]
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(repository().join(folder)).unwrap());
    folders
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
}

/// Runs each `mbm` command of the manual that is `wanted`, through a shell. Each must end with status 0,
/// or with the one that its comment gives, as in `# status 1`.
///
/// Each gets a small state and few blocks, since the tests' build is slow.
pub fn run_commands(sandbox: &Sandbox, wanted: impl Fn(&str) -> bool, replaced: &[(&str, &str)]) {
    let scripts: String = pages().flat_map(|page| blocks(page, "sh")).collect();
    let scripts = scripts.replace("\\\n", " ").replace("cargo run --release -- ", "mbm ");
    let lines = scripts.lines().filter_map(|line| line.strip_prefix("mbm "));
    let commands = lines.map(|line| {
        let (command, comment) = line.split_once(" #").unwrap_or((line, ""));
        (command.trim(), i32::from(comment.contains("status 1")))
    });
    let commands: BTreeSet<_> = commands.filter(|(command, _)| wanted(command)).collect();
    assert!(!commands.is_empty());
    for (command, status) in commands {
        let mut line =
            replaced.iter().fold(command.to_owned(), |line, (from, to)| line.replace(from, to));
        let lacks = |flag| {
            !command.contains(flag) && (command.starts_with("run") || command.starts_with("check"))
        };
        line += if lacks("--state") && lacks("--accounts") { " --accounts 5000" } else { "" };
        line += if lacks("--tx-per-block") { " --tx-per-block 2" } else { "" };
        line += if command.starts_with("check") { " --aftermath-blocks 1" } else { "" };
        if command.starts_with("fork") {
            let mut node = sandbox
                .shell(&line.replace("--port 8000", "--port 0"))
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let first = BufReader::new(node.stdout.take().unwrap()).lines().next();
            node.kill().and_then(|()| node.wait()).unwrap();
            assert!(first.is_some_and(|it| it.unwrap().starts_with("Listening on")), "mbm {line}");
            continue;
        }
        let output = sandbox.shell(&line).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "mbm {line}\n{output:?}");
    }
}

fn needs_a_chain(command: &str) -> bool {
    [".snap", ".wasm", "wss://", "people-"].iter().any(|it| command.contains(it))
}

#[test]
fn each_command_in_the_manual_runs() {
    let sandbox = Sandbox::new().with_own_cache();
    std::fs::create_dir(sandbox.path("scenarios")).unwrap();
    std::fs::copy(
        repository().join("scenarios/success.toml"),
        sandbox.path("scenarios/success.toml"),
    )
    .unwrap();
    run_commands(&sandbox, |command| !needs_a_chain(command), &[]);
}

#[test]
#[cfg(feature = "rpc")]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn each_command_in_the_manual_runs_on_the_example_chain() {
    let files = ["chain.json", "next.wasm", "online.wasm", "race.wasm"];
    let sandbox = Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &files).with_few_sellers();
    let node =
        mbm_test_node::TestNode::start("ws", &sandbox.state("chain.json"), Default::default());
    sandbox.expect(0, &format!("snapshot {} chain.snap", node.url));
    let replaced = [
        ("wss://rpc.example.org", &*node.url),
        ("example/", ""),
        ("people.json", "chain.json"),
        ("Identity.clear_identity", r#"'Shop.raise {"by": 1}'"#),
        ("Identity.IdentityOf", "Shop.Prices"),
        ("Staking.Ledger", "Shop.Prices"),
    ];
    // Other tests play the rescue, and run the README's example and the worked one.
    let wanted = |it: &str| {
        needs_a_chain(it)
            && ["rescue.toml", "people-", "blobs/"].iter().all(|other| !it.contains(other))
    };
    run_commands(&sandbox, wanted, &replaced);
}

#[test]
fn the_readmes_example_passes_on_the_files_in_the_repository() {
    let folder = crate::example::blob("");
    let replaced = [("frame/example-chain/blobs/", folder.to_str().unwrap())];
    run_commands(&Sandbox::new(), |it| it.contains("example-chain/blobs"), &replaced);
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let slug = |title: &str| {
                title
                    .trim()
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_anchor = |text: String| {
                text.lines()
                    .any(|it| it.starts_with('#') && slug(it.trim_start_matches('#')) == anchor)
            };
            assert!(
                target.exists()
                    && (anchor.is_empty() || has_anchor(std::fs::read_to_string(target).unwrap())),
                "{page:?}: {link}"
            );
        }
    }
}

#[test]
fn the_scenarios_in_the_manual_and_in_the_help_pass() {
    let sandbox = Sandbox::new();
    sandbox.write("manual.toml", &blocks("docs/scenarios.md", "toml")[0]);
    sandbox.write(
        "help.toml",
        sandbox.expect(0, "play --help").0.split_once("A scenario:").unwrap().1,
    );
    sandbox.expect(0, "play manual.toml help.toml");
}

#[test]
fn it_has_a_version_completions_and_no_colour_on_request() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.expect(0, "--version").0, format!("mbm {}\n", env!("CARGO_PKG_VERSION")));
    for shell in ["bash", "zsh", "fish"] {
        assert!(sandbox.expect(0, &format!("completions {shell}")).0.contains("tx-per-block"));
    }
    // Forcing colour stands in for a terminal.
    let has_colour = |no_color| {
        sandbox
            .command("--help")
            .env("CLICOLOR_FORCE", "1")
            .env("NO_COLOR", no_color)
            .output()
            .unwrap()
            .stdout
            .contains(&0x1b)
    };
    assert_eq!(["", "1"].map(has_colour), [true, false]);
}
