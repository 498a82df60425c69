//! What each flag does, and the exit statuses.

use einsumc::{DType, Isa, Stage};

use crate::{Folder, PRODUCT, counting, npy};

#[test]
fn a_product_is_printed_on_every_instruction_set() {
    let folder = Folder::with_matrices();
    assert_eq!(folder.stdout("ij,jk->ik a.npy b.npy"), "[[22, 28],\n [49, 64]]\n");
    for isa in Isa::ALL.iter().filter(|&&isa| crate::testing::can_run(isa)) {
        assert_eq!(folder.result(&format!("ij,jk a.npy b.npy --isa {isa} --threads 2")), PRODUCT);
    }
    let line = "ij,kj->ik --shapes 60x70,50x70";
    assert_eq!(folder.stdout(&format!("{line} --tune")), folder.stdout(line));
}

#[test]
fn seeded_data_of_every_type_survives_a_file() {
    let folder = Folder::new();
    for dtype in DType::ALL {
        let line = format!("ij,j->i --shapes 5x2,2 --dtype {dtype}");
        folder.stdout(&format!("{line} -o out.npy"));
        assert_eq!(folder.stdout("i out.npy"), folder.stdout(&line), "{dtype}");
        assert!(folder.stdout("i out.npy --emit-ir").contains(dtype.name()), "{dtype}");
    }
    assert_ne!(folder.stdout("i --shapes 3"), folder.stdout("i --shapes 3 --seed 1"));
}

#[test]
fn dtype_widens_files_and_never_narrows_them() {
    let folder = Folder::with_matrices();
    folder.write("bytes.npy", npy("'|u1'", "False", "2,", &[200, 100]));
    assert_eq!(folder.result("i-> bytes.npy"), "44");
    assert_eq!(folder.result("i-> bytes.npy --dtype INT64"), "300");
    folder.assert_fails("ij a.npy --dtype float32", 1, "f32");
}

#[test]
fn a_spec_may_start_with_its_arrow() {
    let folder = Folder::new();
    folder.write("scalar.npy", counting(&[]));
    assert_eq!(folder.stdout("-> scalar.npy"), "1\n");
}

#[test]
fn names_get_their_values() {
    let line =
        "..b..|s*o+k,...=>..b..|o,... a.npy --param s=1,use_padding=True --size k=3 --row b=1";
    assert_eq!(Folder::with_matrices().result(line), "[[3,6,5],[9,15,11]]");
}

#[test]
fn every_stage_shows_for_a_bare_spec() {
    let folder = Folder::new();
    for stage in Stage::ALL {
        let output =
            folder.run(&format!("--emit={} ij,jk,kl --size j=5 --isa portable", stage.name()));
        let note = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && !output.stdout.is_empty(), "{stage:?}: {note}");
        assert_eq!(note.contains("assuming --shapes 64x5,5x64,64x64"), *stage != Stage::Ast);
    }
}

#[test]
fn a_path_shows_for_tensors_too_large_to_exist() {
    let huge = "4000000x4000000x4000000";
    let table =
        Folder::new().stdout(&format!("--emit=path inm,jln,kml --shapes {huge},{huge},{huge}"));
    assert!(table.contains("saving"), "{table}");
}

#[test]
fn emitted_ir_runs_on_files_in_either_order() {
    let folder = Folder::with_matrices();
    let columns: Vec<u8> =
        [1f64, 4., 2., 5., 3., 6.].into_iter().flat_map(f64::to_le_bytes).collect();
    folder.write("fortran.npy", npy("'<f8'", "True", "2, 3", &columns));
    for emitted_for in ["a.npy", "fortran.npy"] {
        folder.stdout(&format!("--emit-ir ij,jk {emitted_for} b.npy -o product.ir"));
        assert_eq!(folder.result("--ir product.ir a.npy b.npy"), PRODUCT);
        assert_eq!(folder.result("--ir product.ir fortran.npy b.npy"), PRODUCT);
    }
    folder.assert_fails("--ir product.ir b.npy a.npy", 1, "operand 0");
    folder.assert_fails("--ir product.ir a.npy", 1, "2 operands");
}

#[test]
fn a_saved_path_is_followed() {
    let folder = Folder::new();
    let chain = "ij,jk,kl --shapes 9x2,2x9,9x2";
    let steps = |table: String| table[table.find("step").unwrap()..].to_owned();
    let poor =
        folder.stdout(&format!("{chain} --emit=path --optimize (0,1),(0,1) --save-path p.json"));
    assert_eq!(
        steps(folder.stdout(&format!("{chain} --emit=path --path p.json"))),
        steps(poor.clone())
    );
    assert_ne!(steps(folder.stdout(&format!("{chain} --emit=path"))), steps(poor));

    let searched =
        folder.stdout(&format!("{chain} --optimize anneal --repeats 1 --save-path q.json"));
    assert_eq!(folder.stdout(&format!("{chain} --path q.json")), searched);
    folder.assert_fails("ij,jk --shapes 2x2,2x2 --path p.json", 1, "3 operands");
}

#[test]
fn a_memory_limit_slices_and_keeps_the_result() {
    let folder = Folder::new();
    let line = "ab,bc,cd,da,ac,bd-> --shapes 24x24,24x24,24x24,24x24,24x24,24x24 --dtype i64";
    assert!(folder.stdout(&format!("{line} --memory-limit 48K --emit=path")).contains("slices"));
    assert_eq!(folder.stdout(&format!("{line} --memory-limit 48K")), folder.stdout(line));
}

#[test]
fn a_benchmark_reports_and_still_writes_the_result() {
    let folder = Folder::with_matrices();
    let report = folder.stdout("ij,jk a.npy b.npy --bench -o c.npy");
    assert!(["compile", "run", "GFLOP/s"].iter().all(|word| report.contains(word)), "{report}");
    assert_eq!(folder.result("ij c.npy"), PRODUCT);
}

#[test]
fn a_refused_input_has_status_1_and_touches_no_output() {
    let folder = Folder::with_matrices();
    folder.write("old.npy", "old");
    for (line, cause) in [
        ("ij,jk->ix a.npy b.npy", "no operand has"),
        ("ij,jk a.npy a.npy", "size 3 in operand 0 but 2 in operand 1"),
        ("ij,jk a.npy", "2 operands"),
        ("ij missing.npy", "missing.npy"),
        ("i --shapes 1000000000000000000", "allocate"),
        ("ij --shapes 9999999999x9999999999", "error"),
    ] {
        folder.assert_fails(&format!("{line} -o old.npy"), 1, cause);
    }
    assert_eq!((folder.read("old.npy"), folder.file_count()), (b"old".to_vec(), 3));
}

#[test]
fn wrong_usage_has_status_2() {
    let folder = Folder::with_matrices();
    for (line, cause) in [
        ("--bench", "give a spec"),
        ("a.npy b.npy", "spec goes before"),
        ("ij", "--shapes"),
        ("ij a.npy --shapes 2x3", "not both"),
        ("ij --shapes 2x", "number is missing"),
        ("ij a.npy --dtype f65", "unknown element type"),
        ("ij a.npy --emit=ir --bench", "cannot be used with"),
        ("--ir x --semiring max-plus", "cannot be used with"),
    ] {
        folder.assert_fails(line, 2, cause);
    }
}

#[test]
fn a_stripped_result_is_a_mantissa_and_an_exponent() {
    let folder = Folder::with_matrices();
    let expected = "mantissa=[[0.34375,0.4375],[0.765625,1]]exponent=1.806179973983887";
    let stripped = folder.result("ij,jk a.npy b.npy --strip-exponent");
    assert!(stripped.starts_with(expected), "{stripped}");
    folder.stdout("ij,jk a.npy b.npy --strip-exponent --emit-ir -o stripping.ir");
    assert_eq!(folder.result("--ir stripping.ir a.npy b.npy"), stripped);
    folder.assert_fails("ij a.npy --strip-exponent --semiring log-sum-exp", 1, "needs sum-product");
}
