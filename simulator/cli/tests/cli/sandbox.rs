use serde_json::Value;
use std::path::PathBuf;
use std::process::Command;

/// An empty folder to run `mbm` in.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Also has a public file, under the name `name`.
    pub fn with_public(self, path: &str, name: &str) -> Self {
        let folder = PathBuf::from(std::env::var_os("MBM_DATA").expect("MBM_DATA is set"));
        self.write(name, std::fs::read(folder.join(path)).unwrap());
        self
    }

    /// Also has these files, from the folder that the environment's `variable` names.
    pub fn with_files(self, variable: &str, names: &[&str]) -> Self {
        let folder = PathBuf::from(std::env::var_os(variable).expect("the variable is set"));
        names
            .iter()
            .for_each(|name| _ = std::fs::copy(folder.join(name), self.path(name)).unwrap());
        self
    }

    /// Also has the example chain's `chain.json`, `old.wasm`, `next.wasm` and `later.wasm`.
    pub fn with_example(self) -> Self {
        self.write("chain.json", &*crate::example::CHAIN);
        for name in ["old.wasm", "next.wasm", "later.wasm"] {
            std::fs::copy(crate::example::blob(name), self.path(name)).unwrap();
        }
        self
    }

    /// Leaves a few hundred of that chain's accounts and prices, so that its migration takes one block.
    pub fn with_few_sellers(self) -> Self {
        let root = crate::example::seller(0);
        self.edit("chain.json", |session| {
            let entries =
                session.state().top().iter().filter(|it| it.key.len() == 80 && it.key[79] > 2);
            entries
                .filter(|it| !it.key.ends_with(&root))
                .for_each(|it| session.write_in(None, it.key, None).unwrap());
        });
        self
    }

    /// Has a cache of its own, where the others share one to save compiling.
    pub fn with_own_cache(self) -> Self {
        std::fs::create_dir(self.path("cache")).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn state(&self, name: &str) -> mbm_state::State {
        mbm_state::file::load(self.path(name), None).unwrap().state
    }

    /// Changes a state file.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut mbm_state::Session)) {
        let mut state = self.state(name);
        let mut session = state.session();
        change(&mut session);
        state.commit(session.finish());
        mbm_state::file::write_spec(&state, std::fs::File::create(self.path(name)).unwrap())
            .unwrap();
    }

    /// Replaces the first of each of these texts in a blob by one of the same length.
    pub fn patch(&self, name: &str, replacements: &[(&str, &str)]) {
        let mut code =
            mbm_state::wasm::unpack(&std::fs::read(self.path(name)).unwrap()).unwrap().into_owned();
        for (old, new) in replacements {
            let at = code.windows(old.len()).position(|it| it == old.as_bytes()).unwrap();
            code[at..at + old.len()].copy_from_slice(new.as_bytes());
        }
        self.write(name, code);
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.start(env!("CARGO_BIN_EXE_mbm"), arguments.split(' '))
    }

    /// The same, with `arguments` as a shell reads them.
    pub fn shell(&self, arguments: &str) -> Command {
        self.start("sh", ["-c", &format!("exec \"$0\" {arguments}"), env!("CARGO_BIN_EXE_mbm")])
    }

    fn start<'a>(&self, program: &str, arguments: impl IntoIterator<Item = &'a str>) -> Command {
        let own_cache = Some(self.path("cache")).filter(|folder| folder.is_dir());
        let mut command = Command::new(program);
        command
            .current_dir(&self.0)
            .args(arguments)
            .env("XDG_CACHE_HOME", own_cache.unwrap_or(env!("CARGO_TARGET_TMPDIR").into()))
            .env_remove("RUST_LOG")
            .env_remove("MBM_TOKEN");
        for name in ["https_proxy", "all_proxy", "no_proxy"] {
            command.env_remove(name).env_remove(name.to_uppercase());
        }
        command
    }

    /// Standard output and standard error of a call that must end with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> (String, String) {
        let output = self.command(arguments).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "mbm {arguments}\n{stdout}{stderr}");
        (stdout, stderr)
    }

    #[track_caller]
    pub fn json(&self, status: i32, arguments: &str) -> Value {
        let document: Value =
            serde_json::from_str(&self.expect(status, &format!("{arguments} --json")).0).unwrap();
        assert_eq!(document["format"], 1);
        document
    }

    /// The call must be refused in one line that has `words`, with nothing on standard output.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, words: &str) {
        let (stdout, stderr) = self.expect(2, arguments);
        let lines: Vec<_> = stderr.lines().filter(|line| !line.starts_with("note: ")).collect();
        assert!(
            stdout.is_empty() && matches!(lines[..], [line] if line.contains(words)),
            "{stdout}{stderr}"
        );
    }
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[cfg(unix)]
pub fn press_ctrl_c(process: &std::process::Child) {
    Command::new("sh").args(["-c", &format!("kill -INT {}", process.id())]).status().unwrap();
}

/// The names of a verdict's errors and warnings.
pub fn grave(verdict: &Value) -> std::collections::BTreeSet<&str> {
    let with_consequences =
        |it| [it].into_iter().chain(list(Value::get(it, "consequences").unwrap()));
    let grave = list(&verdict["findings"])
        .iter()
        .flat_map(with_consequences)
        .filter(|finding| finding["severity"] != "note");
    grave.map(|finding| finding["name"].as_str().unwrap()).collect()
}

/// One check's row of a verdict.
pub fn result_of<'v>(verdict: &'v Value, check: &str) -> &'v Value {
    list(&verdict["checks"]).iter().find(|it| it["name"] == check).unwrap()
}
