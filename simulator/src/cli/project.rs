//! `mbm.toml`: a project's arguments, and the findings that it allows, each with a reason.
//!
//! A key is the name of a flag, so this file knows almost none of them. It checks each against clap's
//! own definition, and turns it into an argument. A flag that was typed wins over the file's.

use crate::scenario::{Field, Fields, Locate, Located, Problem, Source};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};
use mbm_state::Location;
use mbm_text::Unknown;
use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use toml::de::DeTable;

const FILE_NAME: &str = "mbm.toml";
const FORMAT: u32 = 1;
/// The commands that have a table, and those of them that also take the keys at the top.
const COMMANDS: [&str; 3] = ["check", "run", "diff"];
const REHEARSALS: [&str; 2] = ["check", "run"];
const NOT_KEYS: [&str; 5] = ["config", "no-config", "no-demo", "help", "json"];
/// A state that is typed replaces the file's, whichever of these flags either uses.
const STATE_FLAGS: [&str; 3] = ["state", "accounts", "uri"];
/// Each is the opposite of the other.
const WARNING_FLAGS: [&str; 2] = ["allow-warnings", "deny-warnings"];
const NODE_FLAGS: [&str; 4] = ["at", "pallet", "child-tree", "allow-unverified"];

/// Why each allowance is there.
pub type Reasons = BTreeMap<String, String>;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Take arguments and allowed findings from this file [default: the repository's nearest mbm.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read no mbm.toml
    #[arg(long, conflicts_with = "config")]
    no_config: bool,
}

/// What a command needs to know of the file, beside the arguments that it adds.
#[derive(Default)]
pub struct Project {
    /// `None` if no file was read.
    pub path: Option<PathBuf>,
    pub reasons: Reasons,
}

#[derive(Debug, thiserror::Error)]
#[error("{}{}: {problem}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct ProjectError {
    path: PathBuf,
    line: Option<usize>,
    problem: Box<Problem>,
}

/// One key of the file, as arguments.
struct Setting<'c> {
    flag: &'c Arg,
    /// `None` stands for a switch that is on.
    values: Vec<Option<OsString>>,
}

/// The nearest file, from here up to the top of the repository. Outside one, only this folder's counts.
fn find() -> Option<PathBuf> {
    let top = std::env::current_dir().ok()?.ancestors().position(|it| it.join(".git").exists());
    let up = |levels| PathBuf::from_iter(std::iter::repeat_n("..", levels)).join(FILE_NAME);
    (0..=top.unwrap_or(0)).map(up).find(|path| path.is_file())
}

fn flags(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    command
        .get_arguments()
        .filter_map(|it| Some((it.get_long()?, it)))
        .filter(|(name, _)| !NOT_KEYS.contains(name))
}

/// The argument that `field` stands for. A path is taken from the file's `folder`.
fn value(field: Field, flag: &Arg, folder: &Path) -> Result<OsString, Located> {
    let text = match field.decimal() {
        Some(digits) => digits.replace('_', ""),
        None => {
            field.json().map(|json| json.as_str().map_or_else(|| json.to_string(), String::from))?
        }
    };
    let alone = Arg::new("value")
        .long("value")
        .value_parser(flag.get_value_parser().clone())
        .value_delimiter(flag.get_value_delimiter());
    // clap's own message would quote the value, which may hold a credential.
    Command::new("").arg(alone).try_get_matches_from(["", &format!("--value={text}")]).map_err(
        |error| {
            let choices: Vec<_> =
                flag.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
            let cause = error
                .source()
                .map(ToString::to_string)
                .or((!choices.is_empty()).then(|| format!("choose from {}", choices.join(", "))));
            Problem::BadValue {
                key: field.key.into(),
                cause: cause.unwrap_or("it is empty".into()),
            }
            .at(field.at)
        },
    )?;
    Ok(match Location::in_folder(folder, text.as_ref()) {
        _ if flag.get_id() == "proposal" && super::proposal::inline(text.as_ref()).is_some() => {
            text.into()
        }
        _ if flag.get_id() == "replay" && text.parse::<u32>().is_ok() => text.into(),
        Location::File(path) if flag.get_value_hint() == ValueHint::AnyPath => path.into(),
        _ => text.into(),
    })
}

/// Reads one `[[allow]]`, whose `subject` is a finding or an item.
fn allowance<'t>(entry: Field<'t>, subject: &'static str) -> Result<(Field<'t>, &'t str), Located> {
    let wanted = || entry.is_not(format!("a list of tables, each with `{subject}` and `reason`"));
    let mut fields =
        entry.table().map_err(|_| wanted())?.only("key of an allowance", &[subject, "reason"])?;
    let mut take =
        |key| fields.take(key).ok_or(Problem::Missing { action: "allow".into(), key }).at(entry.at);
    let (name, reason) = (take(subject)?, take("reason")?);
    match reason.text()?.trim() {
        "" => Err(reason.is_not("a sentence that says why this is intended")),
        text => Ok((name, text)),
    }
}

fn setting<'c>(
    field: Field,
    command: &'c Command,
    folder: &Path,
    reasons: &mut Reasons,
) -> Result<Option<Setting<'c>>, Located> {
    let find = |wanted: &str| flags(command).find(|(name, _)| *name == wanted);
    let Some((name, flag)) = find(&field.key.replace('_', "-")) else { return Ok(None) };
    // Warnings are denied by default, so only the opposite flag can turn that off.
    if name == "deny-warnings" && !field.flag()? {
        return Ok(find("allow-warnings").map(|(_, flag)| Setting { flag, values: vec![None] }));
    }
    let mut values = Vec::new();
    match flag.get_action() {
        ArgAction::SetTrue => values.extend(field.flag()?.then_some(None)),
        _ if name == "allow" => {
            for entry in field.items() {
                let (subject, reason) = allowance(
                    entry,
                    if command.get_name() == "diff" { "item" } else { "finding" },
                )?;
                values.push(Some(value(subject, flag, folder)?));
                reasons.insert(
                    subject.text()?.into(),
                    reason.split_whitespace().collect::<Vec<_>>().join(" "),
                );
            }
        }
        ArgAction::Append => field
            .items()
            .into_iter()
            .try_for_each(|item| value(item, flag, folder).map(|it| values.push(Some(it))))?,
        _ if field.is_list() => return Err(field.is_not("one value, and not a list")),
        _ => values.push(Some(value(field, flag, folder)?)),
    }
    Ok(Some(Setting { flag, values }))
}

/// The settings for the command `name`. Those for the others are checked too, so that a mistake shows at once.
fn settings<'c>(
    text: &str,
    folder: &Path,
    program: &'c Command,
    name: &str,
) -> Result<(Vec<Setting<'c>>, Reasons), Located> {
    let toml = DeTable::parse(text).map_err(|error| {
        Problem::Toml(error.message().into()).at(error.span().unwrap_or_default().start)
    })?;
    let mut top = Fields::of(toml.get_ref());
    if let Some(field) = top.take("format") {
        let format = field.number(1..=u32::MAX)?;
        (format <= FORMAT).then_some(()).ok_or(Problem::NewerFormat(format)).at(field.at)?;
    }
    let tables: Vec<_> = COMMANDS.iter().filter_map(|name| top.take(name)).collect();
    let mut scoped: Vec<_> = top.rest().map(|field| (field, REHEARSALS.to_vec())).collect();
    for table in tables {
        scoped.extend(table.table()?.rest().map(|field| (field, vec![table.key])));
    }
    let (mut own, mut reasons) = (Vec::<Setting>::new(), Reasons::new());
    for (field, names) in scoped {
        let commands = || names.iter().filter_map(|name| program.find_subcommand(name));
        let mut is_known = false;
        for command in commands() {
            let (is_own, mut unused) = (command.get_name() == name, Reasons::new());
            let Some(found) =
                setting(field, command, folder, if is_own { &mut reasons } else { &mut unused })?
            else {
                continue;
            };
            is_known = true;
            if is_own {
                // A command's own table comes later, and wins. Allowances add up.
                own.retain(|known| {
                    field.key == "allow" || known.flag.get_id() != found.flag.get_id()
                });
                own.push(found);
            }
        }
        let known = commands().flat_map(flags).map(|(name, _)| name).chain(COMMANDS);
        let shown = || mbm_state::Location::from(OsString::from(field.key)).to_string();
        is_known.then_some(()).ok_or_else(|| Unknown::new("key", &shown(), known)).at(field.at)?;
    }
    Ok((own, reasons))
}

/// Whether what was `typed` replaces the file's `flag`.
fn is_overridden(flag: &str, command: &Command, typed: &ArgMatches) -> bool {
    let is_typed = |name: &str| {
        flags(command).any(|(own, it)| {
            own == name
                && typed.value_source(it.get_id().as_str()) == Some(ValueSource::CommandLine)
        })
    };
    let has_own_state = STATE_FLAGS.iter().any(|name| is_typed(name));
    let has_url =
        is_typed("uri") || typed.get_one::<Location>("state").and_then(Location::node).is_some();
    flag != "allow" && is_typed(flag)
        || WARNING_FLAGS.contains(&flag) && WARNING_FLAGS.iter().any(|name| is_typed(name))
        || has_own_state && (STATE_FLAGS.contains(&flag) || NODE_FLAGS.contains(&flag) && !has_url)
}

/// Also returns the arguments that the file adds. `None` if the command takes no such file, or there is none.
pub fn read(
    mut program: Command,
    typed: &[OsString],
) -> Result<Option<(Project, Vec<OsString>)>, ProjectError> {
    // What is typed may lack a flag that only the file has, so its errors are left to the real parse.
    let Ok(matches) = program.clone().ignore_errors(true).try_get_matches_from(typed) else {
        return Ok(None);
    };
    let Some((name, typed)) = matches.subcommand().filter(|(name, _)| COMMANDS.contains(name))
    else {
        return Ok(None);
    };
    let is_refused = typed.get_one("no_config") == Some(&true);
    let Some(path) =
        typed.get_one::<PathBuf>("config").cloned().or_else(find).filter(|_| !is_refused)
    else {
        return Ok(None);
    };
    let error = |line, problem| ProjectError { path: path.clone(), line, problem };
    let source = Source::read(&path).map_err(|problem| error(None, problem.into()))?;
    program.build();
    let (settings, reasons) =
        settings(&source.text, path.parent().unwrap_or(&path), &program, name)
            .map_err(|Located(offset, problem)| error(Some(source.line_at(offset)), problem))?;
    let mut arguments = Vec::new();
    for Setting { flag, values } in settings {
        let long = flag.get_long().unwrap_or_default();
        if program.find_subcommand(name).is_some_and(|command| !is_overridden(long, command, typed))
        {
            let argument = |value: Option<OsString>| {
                OsString::from_iter(
                    [format!("--{long}").into()]
                        .into_iter()
                        .chain(value.into_iter().flat_map(|it| ["=".into(), it])),
                )
            };
            arguments.extend(values.into_iter().map(argument));
        }
    }
    Ok(Some((Project { path: Some(path), reasons }, arguments)))
}
