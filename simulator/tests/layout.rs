//! The order of the folders in `src/`, which `docs/architecture.md` describes.

use std::path::{Path, PathBuf};

/// A folder may import only from those before it.
const ORDER: [&str; 13] = [
    "text",
    "schema",
    "runtime",
    "native",
    "substrate",
    "blob",
    "chain",
    "analysis",
    "check",
    "scenario",
    "report",
    "serve",
    "cli",
];

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn rust_files(path: PathBuf) -> Vec<PathBuf> {
    match path.is_dir() {
        true => children(&path).flat_map(rust_files).collect(),
        false => Vec::from_iter(path.extension().is_some_and(|it| it == "rs").then_some(path)),
    }
}

/// What is wrong with `text`, as the file at `path` under `src/`.
fn breaches(path: &Path, text: &str) -> Vec<String> {
    let folder = path.iter().next().unwrap().to_str().unwrap();
    let allowed = &ORDER[..=ORDER.iter().position(|name| *name == folder).unwrap()];
    let code: Vec<_> = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let (code, mut found) = (code.join("\n"), Vec::new());
    // A name that the crate's root re-exports would hide the folder that it comes from.
    for rest in code.split("crate::").skip(1) {
        let name: String = rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
        found.extend((!allowed.contains(&&*name)).then(|| format!("it imports `crate::{name}`")));
    }
    // Examples and unit tests need some runtime's metadata.
    let product = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    if folder != "native" && !path.ends_with("tests.rs") && product.contains("mbm_runtime") {
        found.push("it names `mbm_runtime`".into());
    }
    let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
    found.extend(product.contains(&"super::".repeat(depth)).then(|| "it leaves by `super`".into()));
    found.extend((!text.starts_with("//! ")).then(|| "it has no opening comment".into()));
    found
}

#[test]
fn each_folder_imports_only_from_those_before_it() {
    let name = |path: PathBuf| path.file_name().unwrap().to_str().unwrap().to_owned();
    let mut names: Vec<_> = children(&source()).map(name).filter(|it| it != "lib.rs").collect();
    names.sort_by_key(|name| ORDER.iter().position(|it| it == name));
    assert_eq!(names, ORDER, "every file is in a folder, and every folder has a place");
    let mut all = Vec::new();
    for file in ORDER.iter().flat_map(|folder| rust_files(source().join(folder))) {
        let (path, text) =
            (file.strip_prefix(source()).unwrap(), std::fs::read_to_string(&file).unwrap());
        all.extend(breaches(path, &text).iter().map(|it| format!("{}: {it}", path.display())));
    }
    assert!(all.is_empty(), "{all:#?}");
}

#[test]
fn each_kind_of_breach_is_seen() {
    let count =
        |path: &str, code: &str| breaches(Path::new(path), &format!("//! A.\n{code}")).len();
    assert_eq!(count("chain/run.rs", "use crate::runtime::Plan; use super::Node;"), 0);
    for code in [
        "use crate::check::Kind;",
        "use crate::{Run};",
        "use crate::Run;",
        "use mbm_runtime::A;",
        "use super::super::cli;",
    ] {
        assert_eq!(count("chain/run.rs", code), 1, "{code}");
    }
    assert_eq!(count("chain/mod.rs", "use super::cli;"), 1);
}
