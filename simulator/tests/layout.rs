//! The shape of the simulator's crates, which `docs/architecture.md` describes. Cargo keeps circles out from
//! between them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const MAX_CRATE_LINES: usize = 10_000;

fn simulator() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn sources(path: PathBuf) -> Vec<String> {
    match path.is_dir() {
        true => children(&path).flat_map(sources).collect(),
        false => Vec::from_iter(
            path.extension()
                .is_some_and(|it| it == "rs")
                .then(|| std::fs::read_to_string(path).unwrap()),
        ),
    }
}

#[test]
fn each_crate_is_small_and_in_the_manual_and_each_file_says_what_it_is_for() {
    let manual = std::fs::read_to_string(simulator().join("../docs/architecture.md")).unwrap();
    for folder in
        children(simulator()).chain([simulator().into()]).filter(|it| it.join("src").is_dir())
    {
        let (name, files) =
            (folder.file_name().unwrap().to_str().unwrap(), sources(folder.join("src")));
        assert!(
            files.iter().map(|it| it.lines().count()).sum::<usize>() <= MAX_CRATE_LINES,
            "{name}"
        );
        assert!(manual.contains(&format!("{name}` |")), "{name}");
        assert!(files.iter().all(|it| it.starts_with("//! ")), "{name}");
    }
}

/// The modules that are left once all that import none of the others are taken away, again and again.
fn in_circles<'a>(modules: &BTreeMap<&'a str, String>) -> BTreeSet<&'a str> {
    let imports = |from: &str, to: &str| {
        let paths = ["super::", "crate::cli::"]
            .into_iter()
            .flat_map(|start| modules[from].split(start).skip(1));
        let mut names = paths.flat_map(|rest| match rest.strip_prefix('{') {
            Some(group) => group.split('}').next().unwrap().split(',').collect(),
            None => vec![rest],
        });
        from != to
            && names.any(|it| {
                it.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next() == Some(to)
            })
    };
    let mut left: BTreeSet<_> = modules.keys().copied().collect();
    while let Some(leaf) =
        left.iter().copied().find(|from| !left.iter().any(|to| imports(from, to)))
    {
        left.remove(leaf);
    }
    left
}

#[test]
fn the_files_of_the_command_line_import_each_other_in_no_circle() {
    let paths =
        Vec::from_iter(children(&simulator().join("src/cli")).filter(|it| !it.ends_with("mod.rs")));
    let modules = paths
        .iter()
        .map(|path| (path.file_stem().unwrap().to_str().unwrap(), sources(path.clone()).concat()));
    let mut modules = BTreeMap::from_iter(modules);
    assert_eq!(in_circles(&modules), BTreeSet::new());
    // Through a name that `mod.rs` has imported, a circle would not show.
    assert!(
        modules.values().all(|it| !it.contains("super::CliError") && !it.contains("cli::CliError"))
    );
    modules.get_mut("output").unwrap().push_str("use super::{values, input::Start};");
    assert!(in_circles(&modules).contains("output"));
}
