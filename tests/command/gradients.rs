//! Programs with several outputs: `--vjp`, and `.npz` files.

use std::io::{Cursor, Read};

use super::{Folder, counting};

const RESULTS: &str =
    "value=[[22,28],[49,64]]grad0=[[5,11,17],[11,25,39]]grad1=[[13,18],[17,24],[21,30]]";

fn with_cotangent() -> Folder {
    let folder = Folder::with_matrices();
    folder.write("c.npy", counting(&[2, 2]));
    folder
}

#[test]
fn the_printed_program_gives_the_value_and_all_gradients() {
    let folder = with_cotangent();
    assert_eq!(folder.result("--vjp ij,jk a.npy b.npy c.npy"), RESULTS);
    folder.stdout("--emit-ir --vjp ij,jk --shapes 2x3,3x2 -o vjp.ir");
    assert!(folder.read("vjp.ir").starts_with(b"einsumc-ir 2\n"));
    assert_eq!(folder.result("--ir vjp.ir a.npy b.npy c.npy"), RESULTS);
    assert_eq!(folder.result("--ir vjp.ir a.npy b.npy c.npy --isa interpret"), RESULTS);
}

#[test]
fn several_results_are_an_archive_of_npy_files() {
    let folder = with_cotangent();
    folder.stdout("--vjp ij,jk a.npy b.npy c.npy -o all.npz");
    folder.stdout("ik,jk c.npy b.npy -o grad0.npy");
    let mut archive = zip::ZipArchive::new(Cursor::new(folder.read("all.npz"))).unwrap();
    assert_eq!(archive.len(), 3);
    let mut member = Vec::new();
    archive.by_name("grad0.npy").unwrap().read_to_end(&mut member).unwrap();
    assert_eq!(member, folder.read("grad0.npy"));
}

#[test]
fn other_semirings_give_best_assignments_and_marginals() {
    let folder = with_cotangent();
    assert_eq!(
        folder.result("--vjp ij,jk a.npy b.npy c.npy --semiring min-plus"),
        "value=[[2,3],[5,6]]grad0=[[3,0,0],[7,0,0]]grad1=[[4,6],[0,0],[0,0]]"
    );
    folder.write("one.npy", counting(&[1]));
    let line = "--vjp i->i --semiring log-sum-exp";
    assert_eq!(folder.result(&format!("{line} one.npy one.npy")), "value=[1]grad0=[1]");
    assert!(folder.result(&format!("{line} --shapes 3")).contains("grad0="));
    folder.assert_fails(&format!("{line} --emit-ir --shapes 3"), 2, "no single program");
}

#[test]
fn several_results_do_not_go_into_a_npy_file() {
    let folder = with_cotangent();
    for flags in ["--vjp c.npy", "--vjp c.npy --semiring max-plus", "--strip-exponent"] {
        folder.assert_fails(&format!("ij,jk a.npy b.npy {flags} -o r.npy"), 2, "name a .npz");
    }
}

#[test]
fn gradients_need_a_fitting_cotangent_and_sum_product() {
    let folder = with_cotangent();
    folder.assert_fails("--vjp ij,jk a.npy b.npy", 2, "and the cotangent");
    folder.assert_fails("--vjp ij,jk a.npy b.npy a.npy", 1, "the cotangent has shape [2, 3]");
    folder.assert_fails("--vjp ij,jk --shapes 2x3,3x2 --semiring sum-plus", 1, "sum-product");
}
