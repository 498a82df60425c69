//! `--equations`.

use super::{Folder, counting};

const TEXT: &str = "# A product, and its trace.\np[i,k] = a[i,j] * b[j,k]\nt[] = p[i,i] -\n  6\n";
const RESULTS: &str = "p=[[22,28],[49,64]]t=80";

fn with_equations() -> Folder {
    let folder = Folder::with_matrices();
    folder.write("e.txt", TEXT);
    folder
}

#[test]
fn arrays_come_by_name_or_in_archives_and_results_leave_in_one() {
    let folder = with_equations();
    assert_eq!(folder.result("--equations e.txt b=b.npy a=a.npy"), RESULTS);
    assert_eq!(folder.result("--equations e.txt a=a.npy b=b.npy --outputs t"), "t=80");
    folder.write("copy.txt", "a[i,j] = x[i,j]");
    folder.stdout("--equations copy.txt x=a.npy -o a.npz");
    assert_eq!(folder.result("--equations e.txt a.npz b=b.npy"), RESULTS);
    folder.assert_fails("--equations e.txt a.npz a=a.npy b=b.npy", 1, "'a' is given twice");
    folder.assert_fails("--equations e.txt a=a.npz", 2, "leave out 'a='");
    folder.stdout("--equations copy.txt x=a.npy -o copy.npy");
    assert_eq!(folder.result("ij copy.npy"), "[[1,2,3],[4,5,6]]");
    folder.assert_fails("--equations e.txt a.npy", 1, "NAME=FILE");
    folder.assert_fails(
        "--equations e.txt a.npz",
        1,
        "e.txt: line 2, column 19: 'b' is not assigned",
    );
}

#[test]
fn a_file_may_be_saved_as_on_windows() {
    let folder = with_equations();
    let text = format!("\u{feff}{}", TEXT.replace('\n', "\r\n"));
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf16] {
        folder.write("e.txt", bytes);
        assert_eq!(folder.result("--equations e.txt a=a.npy b=b.npy"), RESULTS);
    }
}

#[test]
fn every_stage_shows_and_the_ir_runs() {
    let folder = with_equations();
    let stages = [("ast", "statement p"), ("path", "a * b"), ("dot", "digraph"), ("ir", "ones")];
    for (stage, word) in stages.into_iter().chain([("loops", "nest0"), ("asm", "ret")]) {
        let text = folder.stdout(&format!("--equations e.txt --shapes 2x3,3x2 --emit={stage}"));
        assert!(text.contains(word), "{stage}: {text}");
    }
    folder.stdout("--equations e.txt a=a.npy b=b.npy --emit-ir -o e.ir");
    assert_eq!(folder.result("--ir e.ir a.npy b.npy"), RESULTS);
}

#[test]
fn an_array_under_an_assigned_name_is_its_cotangent() {
    let folder = with_equations();
    folder.write("one.npy", counting(&[]));
    let line = "--equations e.txt --vjp a=a.npy b=b.npy";
    assert_eq!(folder.result(&format!("{line} t=one.npy --outputs a")), "grad_a=[[1,3,5],[2,4,6]]");
    folder.assert_fails(line, 2, "needs a cotangent");
    let seeded = "--equations e.txt --vjp --emit-ir --shapes 2x3,3x2";
    assert!(folder.stdout(&format!("{seeded},()")).contains("%grad_a"));
    folder.assert_fails(seeded, 2, "a, b, and the cotangent of t");
}
