//! What the manual and the help show must be what the command does.

use crate::sandbox::Sandbox;
use std::path::Path;

/// The first block of this kind in a page.
fn block(page: &str, kind: &str) -> String {
    let text =
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(page))
            .unwrap();
    text.split_once(&format!("```{kind}\n"))
        .and_then(|(_, rest)| rest.split_once("```"))
        .unwrap()
        .0
        .into()
}

#[test]
fn the_readme_shows_real_output() {
    assert_eq!(Sandbox::new().expect(0, "run").0, block("README.md", "text"));
}

#[test]
fn the_scenarios_in_the_manual_and_in_the_help_pass() {
    let sandbox = Sandbox::new();
    sandbox.write("manual.toml", block("docs/scenarios.md", "toml"));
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
