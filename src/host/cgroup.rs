//! The memory limits of Linux's control groups, which containers, systemd and Slurm set.

use std::fs;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

/// Where a hierarchy that can limit memory is mounted.
struct Mount {
    version: Version,
    /// The group that the directory stands for. A container sees only its own part of the tree.
    top_group: PathBuf,
    directory: PathBuf,
}

/// The least limit of this process's groups and their ancestors, in the file system under `root`.
pub(super) fn memory_limit(root: &Path) -> Option<usize> {
    let groups = read(&root.join("proc/self/cgroup"));
    let mounts = read(&root.join("proc/self/mountinfo"));
    let limits = mounts.lines().filter_map(Mount::parse).filter_map(|mount| {
        let group = groups.lines().find_map(|line| group_in(mount.version, line))?;
        // A group outside the mounted part leaves the top, which a container has for its own.
        let below_top = group.strip_prefix(&mount.top_group).unwrap_or(Path::new(""));
        let top = root.join(mount.directory.strip_prefix("/").ok()?);
        below_top.ancestors().filter_map(|group| limit_of(mount.version, &top.join(group))).min()
    });
    limits.min()
}

/// Reads a line of `/proc/self/cgroup`, which is `number:controllers:path`.
fn group_in(version: Version, line: &str) -> Option<&Path> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    let is_wanted = match version {
        Version::One => names_memory(controllers),
        Version::Two => controllers.is_empty(),
    };
    is_wanted.then_some(Path::new(path))
}

fn limit_of(version: Version, group: &Path) -> Option<usize> {
    let number = |file| read(&group.join(file)).trim().parse().ok();
    match version {
        Version::Two => number("memory.max"),
        Version::One => {
            // This one also counts the ancestors that are out of sight.
            let inherited = read(&group.join("memory.stat"))
                .lines()
                .find_map(|line| line.strip_prefix("hierarchical_memory_limit ")?.parse().ok());
            number("memory.limit_in_bytes").into_iter().chain(inherited).min()
        }
    }
}

impl Mount {
    /// Reads a line of `/proc/self/mountinfo`.
    fn parse(line: &str) -> Option<Mount> {
        let (mount, file_system) = line.split_once(" - ")?;
        let mut file_system = file_system.split(' ');
        let version = match file_system.next()? {
            "cgroup2" => Version::Two,
            "cgroup" if names_memory(file_system.nth(1)?) => Version::One,
            _ => return None,
        };
        let unescape = |path: &str| path.replace(r"\040", " ").replace(r"\134", r"\").into();
        let mut paths = mount.split(' ').skip(3).map(unescape);
        Some(Mount { version, top_group: paths.next()?, directory: paths.next()? })
    }
}

fn names_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// A missing file sets no limit, like an empty one. Paths in it need not be UTF-8.
fn read(file: &Path) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    const UNIFIED: &str = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    fn limit(groups: &str, mounts: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        let own = [("proc/self/cgroup", groups), ("proc/self/mountinfo", mounts)];
        for (name, text) in own.iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        }
        memory_limit(root.path())
    }

    #[test]
    fn the_least_limit_of_a_group_and_its_ancestors_counts() {
        let files = [
            ("cg/slurm/memory.max", "9000"),
            ("cg/slurm/job:7/memory.max", "4000"),
            ("cg/slurm/job:7/step/memory.max", "max"),
            ("cg/slurm/job:8/memory.max", "1000"),
        ];
        assert_eq!(limit("0::/slurm/job:7/step", UNIFIED, &files), Some(4000));
        assert_eq!(limit("0::/slurm/job:8", UNIFIED, &files), Some(1000));
        assert_eq!(limit("0::/", UNIFIED, &files), None);
    }

    #[test]
    fn version_one_is_found_beside_version_two() {
        let mounts = format!(
            "{UNIFIED}\n33 32 0:30 / /v1/cpu rw - cgroup cgroup rw,cpu\n\
             36 32 0:33 / /v1/my\\040memory rw - cgroup cgroup rw,blkio,memory"
        );
        let files = [
            ("v1/my memory/memory.limit_in_bytes", "9223372036854771712"),
            ("v1/my memory/job/memory.limit_in_bytes", "5000"),
            ("v1/my memory/other/memory.limit_in_bytes", "10"),
        ];
        let groups = "5:cpu:/other\n4:blkio,memory:/job/step\n0::/";
        assert_eq!(limit(groups, &mounts, &files), Some(5000));
    }

    #[test]
    fn a_container_sees_its_own_group_at_the_top() {
        assert_eq!(limit("0::/", UNIFIED, &[("cg/memory.max", "700")]), Some(700));
        let mount = "36 32 0:33 /pod/app /cg ro - cgroup cgroup rw,memory";
        let files = [
            ("cg/memory.limit_in_bytes", "800"),
            ("cg/memory.stat", "rss 1\nhierarchical_memory_limit 600"),
            ("cg/worker/memory.limit_in_bytes", "300"),
        ];
        assert_eq!(limit("4:memory:/pod/app", mount, &files), Some(600));
        assert_eq!(limit("4:memory:/pod/app/worker", mount, &files), Some(300));
    }

    #[test]
    fn what_cannot_be_read_sets_no_limit() {
        assert_eq!(limit("", "", &[]), None);
        assert_eq!(limit("0::/a", UNIFIED, &[("cg/a/memory.max", "lots")]), None);
        assert_eq!(limit("nonsense", " - cgroup", &[("cg/memory.max", "1")]), None);
    }
}
