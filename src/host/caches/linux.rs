//! What Linux says in sysfs of the core that asks.

use std::fs;
use std::path::Path;

use super::DataCache;

pub(super) fn data_caches() -> Vec<DataCache> {
    // Where cores differ, the first is usually a small one that busy threads are kept off.
    // SAFETY: the call takes nothing, and changes nothing.
    let core = unsafe { libc::sched_getcpu() }.max(0);
    read_all(Path::new(&format!("/sys/devices/system/cpu/cpu{core}/cache")))
}

fn read_all(directory: &Path) -> Vec<DataCache> {
    let caches = (0..).map(|index| directory.join(format!("index{index}")));
    caches.take_while(|cache| cache.is_dir()).filter_map(|cache| read(&cache)).collect()
}

/// Linux leaves out the files that the firmware has no value for.
fn read(cache: &Path) -> Option<DataCache> {
    let file = |name| fs::read_to_string(cache.join(name)).unwrap_or_default().trim().to_owned();
    if file("type") == "Instruction" {
        return None;
    }
    let kib: usize = file("size").strip_suffix('K')?.parse().ok()?;
    let mask_digits = file("shared_cpu_map");
    let threads: u32 =
        mask_digits.chars().filter_map(|it| it.to_digit(16)).map(u32::count_ones).sum();
    Some(DataCache {
        level: file("level").parse().ok()?,
        bytes: kib.checked_mul(1 << 10)?,
        ways: file("ways_of_associativity").parse().unwrap_or(0),
        threads: threads as usize,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn instruction_caches_and_those_without_a_size_are_left_out() {
        let names = ["level", "type", "size", "ways_of_associativity", "shared_cpu_map"];
        let described = [
            ["1", "Data", "64K", "4", "00000000,00000100"],
            ["1", "Instruction", "32K", "4", "00000000,00000100"],
            ["2", "Unified", "", "", "00000000,00000f00"],
            ["3", "Unified", "32768K", "", "0000000f,ffffffff"],
        ];
        let directory = tempfile::tempdir().unwrap();
        for (index, values) in described.iter().enumerate() {
            let cache = directory.path().join(format!("index{index}"));
            fs::create_dir(&cache).unwrap();
            for (name, value) in names.iter().zip(values).filter(|file| !file.1.is_empty()) {
                fs::write(cache.join(name), format!("{value}\n")).unwrap();
            }
        }
        let expected = [
            DataCache { level: 1, bytes: 64 << 10, ways: 4, threads: 1 },
            DataCache { level: 3, bytes: 32 << 20, ways: 0, threads: 36 },
        ];
        assert_eq!(read_all(directory.path()), expected);
        assert_eq!(read_all(&directory.path().join("absent")), []);
    }
}
