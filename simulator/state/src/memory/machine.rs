//! Asks Linux how much memory this process may have, and has. Other systems give no answer.

use std::path::Path;

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The first number after `label`, in a file of lines such as `MemTotal: 1024 kB`.
fn figure(path: &str, label: &str) -> Option<u64> {
    read(path)
        .lines()
        .find_map(|line| line.strip_prefix(label))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// The limits of this process's control group and of those above it, in either version of control groups.
fn container_limits() -> Vec<u64> {
    let limits_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, name) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        let limit = |group| read(Path::new(root).join(group).join(name)).trim().parse::<u64>().ok();
        Some(groups.filter_map(limit).collect::<Vec<_>>())
    };
    read("/proc/self/cgroup").lines().filter_map(limits_of).flatten().collect()
}

/// The least of the machine's memory, the container's, and the process's own limit on data.
pub fn available_bytes() -> Option<u64> {
    let machine = figure("/proc/meminfo", "MemTotal:").map(|kibibytes| kibibytes * 1024);
    machine
        .into_iter()
        .chain(figure("/proc/self/limits", "Max data size"))
        .chain(container_limits())
        .min()
}

/// The memory that this process has, without the mapped files, which the system can take back.
pub fn used_bytes() -> Option<u64> {
    figure("/proc/self/status", "RssAnon:").map(|kibibytes| kibibytes * 1024)
}
