//! The table of recipes in the manual.

use crate::{Folder, counting, squeezed, succeeded};

#[test]
fn every_recipe_gives_its_result() {
    let manual = include_str!("../../docs/notation.md");
    let table = manual.lines().skip_while(|line| !line.starts_with("| Recipe |")).skip(2);
    let rows: Vec<&str> = table.take_while(|line| line.starts_with('|')).collect();
    assert!(rows.len() > 10, "the table was not found");

    let folder = Folder::new();
    for row in rows {
        let cells: Vec<&str> = row.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        let ["", name, spec, shapes, flags, expected, ""] = cells[..] else { panic!("{row}") };
        let mut command = folder.command(&[spec]);
        for (position, shape) in shapes.split(',').enumerate() {
            let shape: Vec<usize> = shape.split('x').map(|size| size.parse().unwrap()).collect();
            let file = format!("{position}.npy");
            folder.write(&file, counting(&shape));
            command.arg(file);
        }
        let printed = succeeded(command.args(flags.split_whitespace()).output().unwrap());
        assert_eq!(squeezed(&printed), squeezed(expected), "{name}");
    }
}
