//! Modules import as the tables of `docs/architecture.md` say.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn a_module_imports_only_its_own_row_and_those_above() {
    let rows = rows();
    let row_of = |module: &str| rows.iter().position(|row| row.iter().any(|it| it == module));
    let mut faults = Vec::new();
    for (module, file, code) in sources() {
        let Some(row) = row_of(&module) else {
            faults.push(format!("{module} is in no row"));
            continue;
        };
        for path in code.split("crate::").skip(1) {
            let imported = path.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
            match row_of(imported) {
                None => faults.push(format!("{file} imports from the crate's root")),
                Some(theirs) if theirs > row => faults.push(format!("{file} imports {imported}")),
                Some(_) => {}
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_runtime_knows_no_scheduler_and_only_codegen_knows_the_backends() {
    for (module, file, code) in sources() {
        let banned: &[&str] = match &*module {
            "codegen" => &[],
            "runtime" => &["crate::schedule", "crate::tiling", "cranelift_", "iced_x86"],
            _ => &["cranelift_codegen", "cranelift_jit", "iced_x86"],
        };
        assert!(!banned.iter().any(|name| code.contains(name)), "{file}");
    }
}

/// The modules of `src` that each row names in its first cell.
fn rows() -> Vec<Vec<String>> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let cells = page.lines().filter_map(|line| line.strip_prefix("| ")?.split(" | ").next());
    let module = |place: &str| place.trim_start_matches("src/").trim_end_matches(".rs").to_owned();
    cells.map(|cell| cell.split('`').skip(1).step_by(2).map(module).collect()).collect()
}

/// The module, the path and the code of each file of the library, without comments and tests.
fn sources() -> Vec<(String, String, String)> {
    let source = Path::new(ROOT).join("src");
    let (mut pending, mut sources) = (vec![source.clone()], Vec::new());
    while let Some(path) = pending.pop() {
        let name = path.file_stem().unwrap().to_str().unwrap();
        if ["bin", "lib", "snapshot", "testing", "tests"].contains(&name) {
            continue;
        }
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            continue;
        }
        let inner = path.strip_prefix(&source).unwrap();
        let module = PathBuf::from(inner.iter().next().unwrap()).with_extension("");
        let text = fs::read_to_string(&path).unwrap();
        let lines = text.lines().take_while(|&line| line != "mod tests {");
        let code: String = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        sources.push((module.display().to_string(), inner.display().to_string(), code));
    }
    assert!(sources.len() > 100);
    sources
}
