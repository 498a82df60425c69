//! Files as they turn up, and outputs that fail.

use std::process::Stdio;

use crate::{Folder, PRODUCT, counting, npy};

#[test]
fn both_byte_orders_and_fortran_order_are_read() {
    let folder = Folder::new();
    let complex: Vec<u8> = [1.5f32, -2.0].into_iter().flat_map(f32::to_be_bytes).collect();
    for (file, expected) in [
        (npy("'>i2'", "False", "2,", &[1, 0, 255, 254]), "[256,-2]"),
        (npy("'<i2'", "False", "2,", &[1, 0, 255, 254]), "[1,-257]"),
        (npy("'|u1'", "True", "2, 3", &[1, 4, 2, 5, 3, 6]), "[[1,2,3],[4,5,6]]"),
        (npy("'>c8'", "False", "", &complex), "1.5-2j"),
        (npy("'>f2'", "False", "2,", &[0x3e, 0, 0xfc, 0]), "[1.5,-inf]"),
        (npy("'|b1'", "False", "2,", &[0, 7]), "[false,true]"),
        (npy("'<f8'", "False", "0, 3", &[]), "[]"),
    ] {
        folder.write("x.npy", file);
        assert_eq!(folder.result("... x.npy"), expected);
    }
}

#[test]
fn a_type_is_read_in_every_spelling() {
    let folder = Folder::new();
    let (real, integer) = (1.5f64.to_ne_bytes(), (-2i32).to_ne_bytes());
    let cases: [(&[&str], &[u8], &str); 6] = [
        (&["'f8'", "'=f8'", "'|f8'", "'d'", "'float64'", "'double'", "'()f8'"], &real, "[1.5]"),
        (
            &["'>d'", "u'>f8'", "'>' \"f8\"", r"'\x3ef\70'", "('>f8', ())"],
            &1.5f64.to_be_bytes(),
            "[1.5]",
        ),
        (&["'i4'", "'i'", "'intc'", "\"\"\"int32\"\"\""], &integer, "[-2]"),
        (&["'u1'", "'B'", "'>u1'", "'uint8'"], &[255], "[255]"),
        (&["'i1'", "'b'"], &[255], "[-1]"),
        (&["'?'", "'b1'", "'<?'", "'bool'"], &[1], "[true]"),
    ];
    for (spellings, data, expected) in cases {
        for spelling in spellings {
            folder.write("x.npy", npy(spelling, "False", "1,", data));
            assert_eq!(folder.result("i x.npy"), expected, "{spelling}");
        }
    }
}

#[test]
fn a_header_is_read_in_every_spelling_and_version() {
    let folder = Folder::new();
    for header in [
        "{'descr': '|u1', 'fortran_order': False, 'shape': (2L, 3L), }\n",
        r#"{"shape":(2,3),"fortran_order":False,"descr":"u1"}"#,
        " {u'descr': 'B', # (bytes)\r\n 'shape': (0x2,\n +3,), 'fortran_order': (False)}\t\n\n",
        "{'shape': (), 'descr': 'u1', 'fortran_order': False, 'shape': ((2), 0b1_1)}",
    ] {
        for (version, width) in [(1, 2), (2, 4), (3, 4)] {
            let length = &(header.len() as u32).to_le_bytes()[..width];
            let parts =
                [b"\x93NUMPY", &[version, 0][..], length, header.as_bytes(), &[1, 2, 3, 4, 5, 6]];
            folder.write("x.npy", parts.concat());
            assert_eq!(folder.result("ij x.npy"), "[[1,2,3],[4,5,6]]", "{header}");
        }
    }
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    let (folder, whole) = (Folder::new(), counting(&[2]));
    for length in [0, 3, 8, 9, 30, whole.len() - 16, whole.len() - 1] {
        folder.write("x.npy", &whole[..length]);
        folder.assert_fails("i x.npy", 1, "x.npy: ");
    }
}

#[test]
fn a_header_that_lies_is_refused() {
    let folder = Folder::new();
    let deep = "[".repeat(20_000) + &"]".repeat(20_000);
    for (file, cause) in [
        (npy("'<f8'", "False", "1000000000000,", &[0; 8]), "but 8 follow"),
        (npy("'<f8'", "False", "1,", &[0; 16]), "but 16 follow"),
        (npy("'<f8'", "False", "4294967296, 4294967296", &[]), "too large"),
        (npy("'<f8'", "False", "0, 4294967296, 4294967296", &[]), "too large"),
        (npy("'<f8'", "False", "-1,", &[]), "damaged"),
        (npy("'<f8'", "maybe", "1,", &[0; 8]), "damaged"),
        (npy(&deep, "False", "1,", &[]), "damaged"),
        (npy("'|O'", "False", "1,", &[0; 8]), "not supported"),
        (npy("'<U2'", "False", "1,", &[0; 8]), "not supported"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff{".to_vec(), "claims"),
        (npy("'2f8'", "False", "1,", &[0; 16]), "not supported"),
        (npy("[('a', '<f8')]", "False", "1,", &[0; 8]), "not plain numbers"),
        (npy("'<f8'", "False", "1", &[0; 8]), "not a tuple"),
        (b"\x93NUMPY\x04\x00".to_vec(), "version 4.0"),
        (b"PK\x03\x04".to_vec(), ".npz"),
        (b"1,2,3\n4,5,6\n".to_vec(), "not a .npy"),
    ] {
        folder.write("x.npy", file);
        folder.assert_fails("... x.npy", 1, cause);
    }
}

#[test]
fn text_files_are_read_as_editors_save_them() {
    let folder = Folder::with_matrices();
    let ir = folder.stdout("--emit-ir ij,jk a.npy b.npy --save-path p.json");
    let path = String::from_utf8(folder.read("p.json")).unwrap();
    for (text, flags) in [("iβ,\nβk->ik\n", "--spec-file"), (&ir, "--ir"), (&path, "ij,jk --path")]
    {
        let windows = text.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let variants: [Vec<u8>; 5] = [
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&windows, u16::to_le_bytes),
            utf16(&windows, u16::to_be_bytes),
        ];
        for variant in variants {
            folder.write("text", variant);
            assert_eq!(folder.result(&format!("{flags} text a.npy b.npy")), PRODUCT, "{flags}");
        }
    }
    for (contents, cause) in [(&b"i\xe9"[..], "UTF-8"), (b"\n", "empty"), (&counting(&[]), ".npy")]
    {
        folder.write("text", contents);
        folder.assert_fails("--spec-file text a.npy", 1, cause);
    }
}

#[test]
fn an_operand_can_be_overwritten() {
    let folder = Folder::with_matrices();
    assert_eq!(folder.stdout("ij,jk a.npy b.npy -o a.npy"), "");
    assert_eq!((folder.result("ij a.npy").as_str(), folder.file_count()), (PRODUCT, 2));
    assert_eq!(folder.run("ij a.npy -o -").stdout, folder.read("a.npy"));
}

#[test]
fn an_output_with_no_folder_is_refused() {
    let folder = Folder::with_matrices();
    folder.assert_fails("ij a.npy -o nowhere/c.npy", 1, "cannot write nowhere/c.npy");
    folder.assert_fails("ij a.npy -o .", 1, "directory");
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = Folder::new();
    let mut command = folder.command(&["i", "--shapes", "100000"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[cfg(unix)]
#[test]
fn an_old_output_survives_a_write_that_fails_midway() {
    let folder = Folder::new();
    folder.write("old.npy", "old");
    let output = std::process::Command::new("sh")
        .args(["-c", r#"ulimit -f 100 && exec "$@" i --shapes 100000 -o old.npy"#, "sh"])
        .args(crate::testing::invocation(env!("CARGO_BIN_EXE_einsumc")))
        .current_dir(folder.0.path())
        .output();
    crate::assert_failed(&output.unwrap(), 1, "cannot write old.npy");
    assert_eq!((folder.read("old.npy"), folder.file_count()), (b"old".to_vec(), 1));
}

#[cfg(unix)]
#[test]
fn a_replaced_output_keeps_its_link_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::with_matrices();
    let (target, link) = (folder.0.path().join("b.npy"), folder.0.path().join("link.npy"));
    std::fs::set_permissions(&target, PermissionsExt::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();
    folder.stdout("ij,jk a.npy b.npy -o link.npy");
    assert_eq!(folder.result("ij b.npy"), PRODUCT);
    assert!(link.is_symlink());
    assert_eq!(target.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}
